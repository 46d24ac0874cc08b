"""A 110 kV grid that two 220 kV substations feed."""

import copy
import functools

import pandapower as pp

IDS = ("ext_grid:0", "ext_grid:1")


def two_infeeds(*, joined=True):
    """Buses 0 and 1 feed the ends of the chain 2 - 3 - 4 - 5, which is open unless `joined`."""
    net = copy.deepcopy(_two_infeeds())
    net.line.loc[1, "in_service"] = joined
    return net


@functools.cache
def _two_infeeds():
    net = pp.create_empty_network(add_stdtypes=False, sn_mva=100)
    pp.create_buses(net, 6, [220.0] * 2 + [110.0] * 4, min_vm_pu=0.95, max_vm_pu=1.06)
    pp.create_ext_grid(net, 0, 1.02, va_degree=10.0)
    pp.create_ext_grid(net, 1, 1.01, va_degree=9.0)
    tap = {"tap_side": "hv", "tap_neutral": 0, "tap_pos": 0, "tap_step_percent": 1.5}
    tap |= {"tap_min": -2, "tap_max": 2, "tap_changer_type": "Ratio"}
    for high, low in ((0, 2), (1, 5)):
        pp.create_transformer_from_parameters(
            net, high, low, 100, 220, 110, 0.3, 12, 50, 0.1, **tap
        )
    pp.create_lines_from_parameters(net, [2, 3, 4], [3, 4, 5], [15, 40, 25], 0.1, 0.4, 9.0, 0.4)
    pp.create_loads(net, [3, 4], [25.0, 15.0], [6.0, 4.0])
    box = {"min_p_mw": 0.0, "min_q_mvar": -12.0, "max_q_mvar": 12.0, "controllable": True}
    pp.create_sgens(net, [3, 4], [30.0, 20.0], max_p_mw=[30.0, 20.0], **box)
    return net
