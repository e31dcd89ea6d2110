"""The bundled kinetic models, one file each."""
