"""Random scenarios of ordinary businesses. A new feature of the product is added to them."""
