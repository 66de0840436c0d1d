"""The reverse question: how small a source must be for an output to reach a target."""
