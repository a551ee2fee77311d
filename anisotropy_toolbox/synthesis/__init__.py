"""Design of anisotropic filters."""
