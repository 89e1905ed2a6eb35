"""Templates for generated code, a folder for each target."""
