"""From a user's mesh file to conforming simplices: one module for each format that needs one, and for each step."""
