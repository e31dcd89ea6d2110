"""The process units that come with eqmodel."""
