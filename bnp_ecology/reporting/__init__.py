"""The HTML report: what it finds, how it words that, its pictures, and the page."""
