"""Mosaics of Taylor terms. ``core`` has the public function, and ``combiner`` the algebra."""
