"""The runs and charts behind the commands, and the default run that `check` uses too."""
