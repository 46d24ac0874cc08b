"""The notices of missing limits. A reader gives them, and an option may take them back."""

VM_MIN_PU, VM_MAX_PU = 0.9, 1.1
DEFAULT_VOLTAGES = (
    f"Default voltage limits of {VM_MIN_PU} to {VM_MAX_PU} pu stand in for those missing"
)
NO_RATING = "No rating, so no thermal limit"
