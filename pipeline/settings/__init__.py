"""What plant.toml says, read and checked. Nothing here is learned."""
