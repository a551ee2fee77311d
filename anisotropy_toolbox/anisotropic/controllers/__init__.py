"""Design of anisotropic controllers."""

__all__: list[str] = []
