"""Slack in words. It is positive where power is missing, and negative where it is in surplus."""

from __future__ import annotations

import re

_SIGNED = re.compile(r"lacks (\S+) MW and (\S+) Mvar$")


def slack_words(p_mw: float, q_mvar: float) -> str:
    """Such as "lacks 2 MW and has a surplus of 0.78 Mvar"."""
    active, reactive = f"{abs(p_mw):.6g} MW", f"{abs(q_mvar):.6g} Mvar"
    if p_mw >= 0 and q_mvar >= 0:
        return f"lacks {active} and {reactive}"
    if p_mw <= 0 and q_mvar <= 0:
        return f"has a surplus of {active} and {reactive}"
    if p_mw > 0:
        return f"lacks {active} and has a surplus of {reactive}"
    return f"has a surplus of {active} and lacks {reactive}"


def reworded(detail: str) -> str:
    """A slack event in today's words. An earlier release wrote a surplus as a negative lack."""
    return _SIGNED.sub(lambda found: slack_words(float(found[1]), float(found[2])), detail)
