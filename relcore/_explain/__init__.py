"""Why a problem fails, from the failure sample that a run already has."""
