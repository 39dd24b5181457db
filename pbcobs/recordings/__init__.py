"""Reading captures, and fitting a converter to them."""
