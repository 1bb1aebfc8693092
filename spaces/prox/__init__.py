"""The prox step: minimising a convex function plus a Bregman distance over a set."""
