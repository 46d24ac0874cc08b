"""A small CGMES model with much that a converter can get wrong, in either version."""

import zipfile

_CIM = {2: "http://iec.ch/TC57/2013/CIM-schema-cim16#", 3: "http://iec.ch/TC57/CIM100#"}
_ADDRESSES = {
    "EQ": ("entsoe.eu/CIM/EquipmentCore/3/1", "iec.ch/TC57/ns/CIM/CoreEquipment-EU/3.0"),
    "SSH": (
        "entsoe.eu/CIM/SteadyStateHypothesis/1/1",
        "iec.ch/TC57/ns/CIM/SteadyStateHypothesis-EU/3.0",
    ),
    "TP": ("entsoe.eu/CIM/Topology/4/1", "iec.ch/TC57/ns/CIM/Topology-EU/3.0"),
}


class Model:
    def __init__(self, version):
        self.version, self.objects = version, {profile: [] for profile in _ADDRESSES}
        self.add("GeographicalRegion", "land")
        self.add("SubGeographicalRegion", "county", "SubGeographicalRegion.Region=#land")
        self.add("Substation", "site", "Substation.Region=#county")

    def add(self, kind, name, text="", **elsewhere):
        """Attributes are `Class.name=value`. `#` marks an object, and `@` a word of a list."""
        own = f"IdentifiedObject.name={name} {text}"
        first = "TP" if kind == "TopologicalNode" else "EQ"
        for profile, attributes in {first: own, **elsewhere}.items():
            key = f'ID="_{name}"' if profile == first else f'about="#_{name}"'
            body = "".join(self._attribute(*each.split("=")) for each in attributes.split())
            self.objects[profile].append(f"<cim:{kind} rdf:{key}>{body}</cim:{kind}>")

    def _attribute(self, key, value):
        if value[0] not in "#@":
            return f"<cim:{key}>{value}</cim:{key}>"
        start = "#_" if value[0] == "#" else _CIM[self.version]
        return f'<cim:{key} rdf:resource="{start}{value[1:]}"/>'

    def node(self, name, kv, limits=""):
        self.add("BaseVoltage", f"{name}_kv", f"BaseVoltage.nominalVoltage={kv}")
        level = f"VoltageLevel.Substation=#site VoltageLevel.BaseVoltage=#{name}_kv {limits}"
        self.add("VoltageLevel", f"{name}_level", level)
        self.bus(name, name)

    def bus(self, name, like):
        within = f"ConnectivityNodeContainer=#{like}_level"
        own = f"TopologicalNode.{within} TopologicalNode.BaseVoltage=#{like}_kv"
        self.add("TopologicalNode", f"{name}_node" if self.version == 3 else name, own)
        if self.version == 3:
            node = f"ConnectivityNode.TopologicalNode=#{name}_node"
            self.add("ConnectivityNode", name, f"ConnectivityNode.{within}", TP=node)

    def equipment(self, kind, name, buses, text="", opened=None, **elsewhere):
        self.add(kind, name, text, **elsewhere)
        for number, bus in enumerate(buses.split(), 1):
            own = f"Terminal.ConductingEquipment=#{name} ACDCTerminal.sequenceNumber={number}"
            self.add(
                "Terminal",
                f"{name}_{number}",
                own + f" Terminal.ConnectivityNode=#{bus}" * (self.version == 3),
                SSH=f"ACDCTerminal.connected={str(bus != opened).lower()}",
                TP=f"Terminal.TopologicalNode=#{bus}" + "_node" * (self.version == 3),
            )

    def line(self, name, buses, opened=None):
        own = "ACLineSegment.r=2 ACLineSegment.x=6 ACLineSegment.bch=2e-4"
        self.equipment("ACLineSegment", name, buses, own, opened)

    def transformer(self, name, buses, *windings):
        self.equipment("PowerTransformer", name, buses, "Equipment.EquipmentContainer=#site")
        for number, (kv, ohm) in enumerate(windings, 1):
            values = f"PowerTransformer=#{name} ratedU={kv} ratedS=40 r={ohm / 20} x={ohm} b=0 g=0"
            own = f"TransformerEnd.endNumber={number} TransformerEnd.Terminal=#{name}_{number} "
            own += " ".join(f"PowerTransformerEnd.{each}" for each in values.split())
            self.add("PowerTransformerEnd", f"{name}_end{number}", own)

    def tap(self, kind, end, step, text):
        family = "RatioTapChanger" if kind.startswith("Ratio") else "PhaseTapChanger"
        own = f"{family}.TransformerEnd=#{end} {text} TapChanger.ltcFlag=true"
        own += " TapChanger.lowStep=1 TapChanger.highStep=19 TapChanger.neutralStep=10"
        own += " TapChanger.normalStep=10 TapChanger.neutralU=110"
        self.add(
            kind,
            f"{end}_{kind}",
            own,
            SSH=f"TapChanger.step={step} TapChanger.controlEnabled=false",
        )

    def limit(self, terminal, amperes, lasting="always"):
        name = f"{terminal}_{lasting}"
        self.add("OperationalLimitSet", f"{name}_set", f"OperationalLimitSet.Terminal=#{terminal}")
        own = f"OperationalLimit.OperationalLimitSet=#{name}_set"
        own += f" OperationalLimit.OperationalLimitType=#{lasting}"
        value = "value" if self.version == 2 else "normalValue"
        self.add("CurrentLimit", name, f"{own} CurrentLimit.{value}={amperes}")

    def files(self):
        spaces = (
            f'xmlns:cim="{_CIM[self.version]}" '
            'xmlns:md="http://iec.ch/TC57/61970-552/ModelDescription/1#" '
            'xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#"'
        )
        return {
            f"grid_{profile}.xml": f'<?xml version="1.0" encoding="UTF-8"?>\n<rdf:RDF {spaces}>'
            f'<md:FullModel rdf:about="urn:uuid:{profile}">'
            "<md:Model.scenarioTime>2026-01-01T00:00:00Z</md:Model.scenarioTime>"
            "<md:Model.modelingAuthoritySet>test</md:Model.modelingAuthoritySet>"
            f"<md:Model.profile>http://{_ADDRESSES[profile][self.version - 2]}</md:Model.profile>"
            f"</md:FullModel>{''.join(objects)}</rdf:RDF>"
            for profile, objects in self.objects.items()
        }


def small_model(version):
    """An infeed at 110 kV, a line to a bus of 115 kV, and four transformers down to 20 kV."""
    model = Model(version)
    model.node("infeed", 110)
    model.node("high", 115)
    model.node("low", 20, "VoltageLevel.lowVoltageLimit=19 VoltageLevel.highVoltageLimit=21.6")
    model.node("third", 10)
    model.bus("spare", "infeed")
    model.bus("fused", "low")
    model.add(
        "RegulatingControl",
        "holding",
        "RegulatingControl.mode=@RegulatingControlModeKind.voltage"
        " RegulatingControl.Terminal=#grid_1",
        SSH="RegulatingControl.enabled=true RegulatingControl.targetValue=113"
        " RegulatingControl.targetValueUnitMultiplier=@UnitMultiplier.k"
        " RegulatingControl.discrete=false",
    )
    outside = "ExternalNetworkInjection"
    model.equipment(
        outside,
        "grid",
        "infeed",
        f"RegulatingCondEq.RegulatingControl=#holding {outside}.minP=-500 {outside}.maxP=500"
        f" {outside}.minQ=-500 {outside}.maxQ=500",
        SSH=f"RegulatingCondEq.controlEnabled=true {outside}.p=0 {outside}.q=0"
        f" {outside}.referencePriority=0",
    )
    model.line("feeder", "infeed high")
    model.line("idle", "infeed spare", opened="spare")
    model.line("tie", "infeed spare")
    for name in ("one", "two", "three"):
        model.transformer(name, "high low", (110, 30), (20.5, 0))
    model.transformer("star", "high low third", (110, 20), (20, 0.4), (10, 0.2))
    model.tap("RatioTapChanger", "one_end1", 12, "RatioTapChanger.stepVoltageIncrement=1.5")
    size = "PhaseTapChangerNonLinear.voltageStepIncrement=1"
    size += " PhaseTapChangerNonLinear.xMin=30 PhaseTapChangerNonLinear.xMax"
    angle = "PhaseTapChangerAsymmetrical.windingConnectionAngle=60"
    # This one's reactance is constant: PowSyBl's curve from xMin to xMax is 0.1% off ours.
    model.tap("PhaseTapChangerAsymmetrical", "one_end1", 13, f"{size}=30 {angle}")
    model.tap("PhaseTapChangerSymmetrical", "two_end1", 6, f"{size}=34")
    size = "PhaseTapChangerLinear.stepPhaseShiftIncrement=0.5"
    size += " PhaseTapChangerLinear.xMin=30 PhaseTapChangerLinear.xMax=34"
    model.tap("PhaseTapChangerLinear", "three_end1", 14, size)
    model.equipment("Fuse", "fuse", "low fused", "Switch.normalOpen=false")
    for bus, p_mw in (("low", 30), ("third", 8)):
        power = f"EnergyConsumer.p={p_mw} EnergyConsumer.q={p_mw / 4}"
        model.equipment("EnergyConsumer", f"{bus}_load", bus, SSH=power)
    model.add("OperationalLimitType", "always")
    model.add("OperationalLimitType", "briefly", "OperationalLimitType.acceptableDuration=600")
    model.limit("tie_2", 500)
    model.limit("tie_2", 400, "briefly")
    model.limit("one_2", 900)
    return model


def write_zip(path, files):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return path
