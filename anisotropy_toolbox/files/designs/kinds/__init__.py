"""The saved form of each kind of design, in a module that is named after the kind.

A module has ``pack(design)``, which gives the file's variables, its inverse ``unpack(variables)``,
and ``version(design)``, the oldest format version that can hold the design.
"""
