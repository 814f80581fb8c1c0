"""What a stranger's SUMO documents may hold: the parts that are known not to make SUMO touch a file.

Each table gives the children that an element may have. No tag leads back to itself, which bounds the depth.
"""

import re

NETWORK_CHILDREN = {
    "net": {
        *("location", "type", "edge", "tlLogic", "junction"),
        *("connection", "prohibition", "roundabout", "taz"),
    },
    "type": {"restriction", "laneType"},
    "edge": {"lane", "stopOffset"},
    "lane": {"neigh", "stopOffset"},
    "tlLogic": {"phase", "param", "condition", "assignment", "function"},
    "function": {"assignment"},
    "junction": {"request"},
    "connection": {"conflict"},
    "taz": {"tazSource", "tazSink"},
}

OSM_TAGS = ("node", "way", "relation")
OSM_CHILDREN = {"osm": set(OSM_TAGS), "node": {"tag"}, "way": {"nd", "tag"}, "relation": {"member", "tag"}}

DEFINITION_TAGS = ("vType", "vTypeDistribution", "route", "routeDistribution")
VEHICLE_TAGS = ("vehicle", "trip", "flow")
BACKGROUND_CHILDREN = {
    "routes": {*DEFINITION_TAGS, *VEHICLE_TAGS},
    "vTypeDistribution": {"vType"},
    "vType": {"carFollowing-Krauss", "carFollowing-KraussOrig1", "carFollowing-IDM", "carFollowing-EIDM"},
    "routeDistribution": {"route"},
    "route": {"stop"},
    **{tag: {"route", "routeDistribution", "stop"} for tag in VEHICLE_TAGS},
}

PERSON_TAGS = ("person", "personFlow")
FREIGHT_TAGS = ("container", "containerFlow")
STOPPING_PLACE_TAGS = ("busStop", "trainStop", "containerStop", "chargingStation", "parkingArea")
# Signals and calibrators read these. SUMO insists that each has an output file.
DETECTOR_TAGS = ("inductionLoop", "e1Detector", "laneAreaDetector", "e2Detector", "routeProbe")
NO_FILE = "NUL"  # SUMO's name, on every system, for output that is thrown away.
# These act on the vehicles that pass them.
TRIGGER_TAGS = ("rerouter", "calibrator")
CAR_FOLLOWING_MODELS = (  # All but CC, which reads an engine description.
    *("Krauss", "KraussOrig1", "KraussPS", "KraussX", "IDM", "IDMM", "EIDM", "SmartSK", "Daniel1"),
    *("PWagner2009", "BKerner", "Wiedemann", "W99", "ACC", "CACC", "NaSch", "Rail"),
)
_TRAFFIC = {
    *(*DEFINITION_TAGS, *VEHICLE_TAGS, *PERSON_TAGS, *FREIGHT_TAGS, *STOPPING_PLACE_TAGS),
    *(*DETECTOR_TAGS, *TRIGGER_TAGS, "interval", "tlLogic", "WAUT", "wautJunction", "variableSpeedSign"),
    *("taz", "type", "preference", "railSignalConstraints"),
}
TRAFFIC_CHILDREN = {
    **BACKGROUND_CHILDREN,
    **{tag: NETWORK_CHILDREN[tag] for tag in ("tlLogic", "function", "taz", "type")},
    "routes": _TRAFFIC,
    "additional": _TRAFFIC,
    "vType": {"param", *(f"carFollowing-{model}" for model in CAR_FOLLOWING_MODELS)},
    **{tag: {"route", "routeDistribution", "stop", "param"} for tag in VEHICLE_TAGS},
    **{tag: {"personTrip", "ride", "walk", "stop", "param"} for tag in PERSON_TAGS},
    **{tag: {"transport", "tranship", "stop", "param"} for tag in FREIGHT_TAGS},
    **{tag: {"access", "space"} for tag in STOPPING_PLACE_TAGS},
    "WAUT": {"wautSwitch"},
    "variableSpeedSign": {"step"},
    "calibrator": {"route", "flow"},
    "rerouter": {"interval"},
    "interval": {
        *("flow", "closingReroute", "closingLaneReroute", "destProbReroute", "routeProbReroute"),
        *("parkingAreaReroute", "viaProbReroute", "overtakingReroute", "stationReroute"),
    },
    "railSignalConstraints": {
        *("predecessor", "insertionPredecessor", "foeInsertion", "insertionOrder", "bidiPredecessor"),
    },
}

# A brace starts a namespace, as in the attributes that point to a schema. An "accelProfile" is no file.
FILE_NAME = re.compile(r"\{|(?<!pro)file|href|output|^dest$", re.IGNORECASE)
# PHEMlight turns the name of a class into a path.
EMISSION_CLASS = re.compile(r"((HBEFA\d|PHEMlight5?|Energy|Zero)/)?\w[\w()+-]*(\.\d[\w()+-]*)*")

SIGNAL_PARAMETER = re.compile(
    "(max-gap|jam-threshold|detector-length|linkM(in|ax)Dur)(:.+)?|detector-gap|passing-time"
    "|inactive-threshold|detectorRange|minTimeloss|detector-length-leftTurnLane|ring[12]|barrier2?Phases"
    "|coordinatePhases|coordinate-mode|m(in|ax)Recall|total-cycle-length|controllerType|fixForceOff"
    "|coordinated|cycleTime|vTypes|build-all-detectors|extendMaxDur|ignore-errors|crossPhaseSwitching"
)
# A lane's id as the key gives that lane a detector from an additional file.
SIGNAL_PARAMETER_OR_LANE = re.compile(rf"{SIGNAL_PARAMETER.pattern}|extra-detectors|.+_\d+")
# The devices that change how a vehicle drives or what it burns. Others exist to write or read a file.
DEVICES = (
    *("rerouting", "driverstate", "bluelight", "glosa", "taxi", "toc"),
    *("friction", "battery", "stationfinder", "emissions"),
)
_DEVICE = f"({'|'.join(DEVICES)})"
DRIVER_PARAMETER = re.compile(
    rf"has\.{_DEVICE}\.(person-)?device|(person-)?device\.{_DEVICE}\.[\w.-]+"
    r"|(junctionModel|laneChangeModel|carFollowModel|parking|pedestrian)\.[\w.]+"
    "|(actual|maximum)BatteryCapacity|maximumPower|vehicleMass|loading|frontSurfaceArea|rotatingMass"
    "|(air|radial|roll)DragCoefficient|internalMomentOfInertia|constantPowerIntake|stoppingThreshold"
    "|(propulsion|recuperation)Efficiency(ByDecel)?|shutOff(Stop|Auto)Duration"
    "|wheelRadius|maximum(Recuperation)?(Torque|Power)|gear(Ratio|Efficiency)|powerLossMap"
    "|internalBatteryResistance|nominalBatteryVoltage"
)

# The options of a .sumocfg that shape traffic, but for those under which SUMO can take away a real car's
# avatar: time-to-teleport.highways, time-to-teleport.disconnected and collision.stoptime. A session
# has its own step length, and keeps the traffic's only to say that they differ.
TRAFFIC_OPTION = re.compile(
    r"begin|end|junction-taz|with-taz|step-length|step-method\.ballistic|extrapolate-departpos|lateral-resolution"
    r"|route-steps|ignore-(junction-blocker|route-errors|accidents)|max-num-(vehicles|persons)|scale(-suffix)?"
    r"|collision\.(action|check-junctions(\.mingap)?|mingap-factor)"
    r"|time-to-teleport(\.(remove|ride|bidi))?|waiting-time-memory|startup-wait-threshold|max-depart-delay"
    r"|(sloppy|eager|emergency)-insert|insertion-checks|random-depart-offset|time-to-impatience"
    r"|lanechange\.(duration|overtake-right)|tls\.(all-off|(actuated|delay_based|yellow)\.[\w-]+)"
    r"|railsignal[.-][\w.-]+|railway\.max-train-length|slope-centered|parking\.maneuver|use-stop-(ended|started)"
    r"|default\.(departspeed|departlane|action-step-length|carfollowmodel|speeddev|emergencydecel)"
    r"|pedestrian\.(model|timegap-crossing|striping\.[\w.-]+)|ride\.stop-tolerance|persontrip\.[\w.-]+"
    r"|mapmatch\.\w+|weights\.[\w.-]+|routing-algorithm|replay-rerouting|thread-rngs"
    rf"|(person-)?device\.{_DEVICE}\.(?!threads)[\w.-]+"
)
# Beside a fixed route the traffic is only background, and its options must not govern the session's fleet.
BACKGROUND_OPTION = re.compile(
    r"begin|end|step-length|scale(-suffix)?|junction-taz|with-taz|tls\..+|pedestrian\..+"
)
OPTION_VALUE = re.compile(r"[\w ,.:+#-]+")
OPTION_CHOICES = {
    "default.carfollowmodel": CAR_FOLLOWING_MODELS,
    "pedestrian.model": ("striping", "nonInteracting"),
}
