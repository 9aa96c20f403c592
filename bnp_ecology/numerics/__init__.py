"""Arrays, compilation and vector arithmetic. Nothing here knows of ecology."""
