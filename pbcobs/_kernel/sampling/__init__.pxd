"""From a converter's model to the map of one period, and to what is measured."""
