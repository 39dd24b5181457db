"""The converters that come with pbcobs. They are plugins like any other."""
