"""The simulator behind `deeptrellis sim`. Private: only the command and the experiment files are public."""
