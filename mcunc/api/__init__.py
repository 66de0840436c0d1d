"""The functions that `import mcunc` offers. The commands call the same ones."""
