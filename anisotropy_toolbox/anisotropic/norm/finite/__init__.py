"""The norm on a finite horizon."""
