"""From cells to floats, however people or programs wrote them."""
