"""The results that only a community has: by species, and richness by site."""
