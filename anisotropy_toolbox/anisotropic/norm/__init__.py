"""The anisotropic norm, its worst-case disturbance and its bounded real lemma."""
