"""The market itself: its stable matchings, its class, and generators of random ones."""
