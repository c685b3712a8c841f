"""The bundled template, priors and label sets."""
