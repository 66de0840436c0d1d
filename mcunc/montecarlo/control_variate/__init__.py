"""The linearised model as a control variate. It only reduces the noise; a reader can skip it."""
