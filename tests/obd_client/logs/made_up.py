"""One made-up drive, 60 s due north at 54 km/h, as each app would write it."""

import json
from datetime import UTC, datetime, timedelta
from functools import reduce
from operator import xor

from obd_client.logs import LogOptions, read_log

START = datetime(2025, 2, 13, 23, 59, 30, tzinfo=UTC)  # Every format crosses midnight.
DEGREES_PER_M = 1 / 111_195
LON = -11.5


def lat_at(t_s, speed_mps=15):
    return round(48 + t_s * speed_mps * DEGREES_PER_M, 7)


def moment(t_s):
    return START + timedelta(seconds=t_s)


def table(header, row, seconds=range(61)):
    return "\n".join([header, *(row(t) for t in seconds)]) + "\n"


def read(tmp_path, content, **options):
    path = tmp_path / "drive.dat"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_log(path, LogOptions(**options))


def sentence(body):
    return f"${body}*{reduce(xor, body.encode()):02X}"


def torque(seconds=range(61)):
    return table(
        "GPS Time, Device Time, Longitude, Latitude,GPS Speed (Meters/second),"
        " Horizontal Dilution of Precision,Average trip speed(whilst moving only)(mph),Speed (OBD)(mph)",
        lambda t: (
            f"{moment(t):%a %b %d %H:%M:%S GMT %Y},{moment(t):%d-%b-%Y %H:%M:%S}.000,"
            f"{LON},{lat_at(t)},15.0,4.0,∞,33.554"
        ),
        seconds,
    )


def carscanner(speed="Vehicle speed", average="Average speed", unit="km/h"):
    def rows(t):
        channels = ((average, 20, unit), ("RPM", 1800, "rpm"), (speed, 54, unit))
        t_s = (86_370 + t) % 86_400
        return "\n".join(f'"{t_s}";"{n}";"{v}";"{u}";"{lat_at(t)}";"{LON}";' for n, v, u in channels)

    return table('"SECONDS";"PID";"VALUE";"UNITS";"LATITUDE";"LONGTITUDE";', rows)


def carscanner_wide():
    return table(
        'time,"Engine RPM (rpm)","Vehicle speed (km/h)",Latitude,Longtitude,',
        lambda t: (
            f"{moment(t):%H:%M:%S}.000,,54,{lat_at(t)},{LON},\n"
            f"{moment(t):%H:%M:%S}.400,1800,,{lat_at(t)},{LON},"
        ),
    )


def obdfusion():
    return table(
        "# StartTime = 02/13/2025 11:59:30.0000 PM\n"
        "Time (sec), Vehicle speed (MPH), Latitude (deg), Longitude (deg), GPS Speed (MPH)",
        lambda t: f"{t}.000,33.554,{lat_at(t)},{LON},33.554",
    )


def trackaddict(delay_s=0.0):
    def row(tenths):
        t, update = tenths / 10, int(tenths % 10 == 0)
        lap = "# Lap 0: 00:00:30.000\n" * (tenths == 300)
        return f"{lap}{t},{moment(t).timestamp()},{update},{delay_s},{lat_at(int(t))},{LON},54,5,{update},54"

    return table(
        '# RaceRender Data: TrackAddict\n"Time","UTC Time","GPS_Update","GPS_Delay","Latitude","Longitude",'
        '"Speed (Km/h)","Accuracy (m)","OBD_Update","Vehicle Speed (km/h) *OBD"',
        row,
        range(0, 601, 2),
    )


def racechrono_v2():
    return table(
        "This file is created using RaceChrono v7\nFormat,2\nCreated,13/02/2025,23:59\n\n"
        "Time (s),Lap #,Elapsed time (s),Speed (m/s),Latitude (deg),Longitude (deg),Speed (m/s) *obd",
        lambda t: f"{moment(t).timestamp()},,{t},15,{lat_at(t)},{LON},15",
    )


def racechrono_v3():
    return table(
        "This file is created using RaceChrono v9\nFormat,3\n\n"
        "timestamp,speed,latitude,longitude,speed,speed\n"
        "unix time,m/s,deg,deg,m/s,m/s\n,calc,100: gps,100: gps,100: gps,200: obd",
        lambda t: f"{moment(t).timestamp()},99,{lat_at(t)},{LON},15,15",
    )


def envirocar():
    features = [
        {
            "geometry": {"type": "Point", "coordinates": [LON, lat_at(t)]},
            "properties": {
                "time": moment(t).isoformat(),
                "phenomenons": {"Speed": {"value": 54, "unit": "km/h"}},
            },
        }
        for t in range(0, 61, 5)
    ]
    return json.dumps({"type": "FeatureCollection", "features": features})


def geojson_line():
    geometry = {"type": "LineString", "coordinates": [[LON, lat_at(t), 500] for t in range(61)]}
    times = [moment(t).isoformat() for t in range(61)]
    return json.dumps({"type": "Feature", "geometry": geometry, "properties": {"coordTimes": times}})


def json_records():
    return "\n".join(
        json.dumps({"timestamp": moment(t).timestamp() * 1000, "gps": {"lat": lat_at(t), "lng": LON}})
        for t in range(61)
    )


def gpx(extra="", seconds=range(61)):
    points = table(
        '<?xml version="1.0"?><gpx xmlns="http://www.topografix.com/GPX/1/1" xmlns:x="urn:x">'
        '<wpt lat="1" lon="1"><time>2020-01-01T00:00:00Z</time></wpt><trk><trkseg>',
        lambda t: f'<trkpt lat="{lat_at(t)}" lon="{LON}"><time>{moment(t):%FT%TZ}</time>{extra}</trkpt>',
        seconds,
    )
    return points + "</trkseg></trk></gpx>"


def nmea(seconds=range(61)):
    def rmc(t):
        lat = f"{int(lat_at(t))}{lat_at(t) % 1 * 60:08.5f}"
        return sentence(f"GNRMC,{moment(t):%H%M%S},A,{lat},N,01130.000,W,29.158,0.0,{moment(t):%d%m%y},,,A")

    return table("receiver started", rmc, seconds)


def own(seconds=range(61)):
    header = {"format": "sumo-hil-log", "version": 1, "started_at": START.isoformat(), "start_s": 500}
    return table(
        json.dumps(header),
        lambda t: json.dumps({"t_s": 500 + t, "obd_speed_kmh": 54, "lat": lat_at(t), "lon": LON}),
        seconds,
    )


def spreadsheet():
    return table(
        "Fahrt 3;;;;\n;;;;\nDatum;Uhrzeit;Breitengrad;Längengrad;Geschwindigkeit [km/h]",
        lambda t: f"{moment(t):%d.%m.%Y;%H:%M:%S};" + f"{lat_at(t)};{LON};54.0".replace(".", ","),
    )


# Each writer's output, with the format that it is read as.
FORMS = {
    "torque": ("torque", torque()),
    "carscanner": ("carscanner", carscanner()),
    "carscanner_wide": ("table", carscanner_wide()),
    "obdfusion": ("obdfusion", obdfusion()),
    "trackaddict": ("trackaddict", trackaddict()),
    "racechrono_v2": ("racechrono", racechrono_v2()),
    "racechrono_v3": ("racechrono", racechrono_v3()),
    "envirocar": ("envirocar", envirocar()),
    "geojson_line": ("geojson", geojson_line()),
    "json_records": ("json", json_records()),
    "gpx_bare": ("gpx", gpx()),
    "gpx_1_0": ("gpx", gpx("<course>0</course><speed>15</speed><hdop>1</hdop>")),
    "gpx_extension": ("gpx", gpx("<extensions><x:Point><x:speed>15</x:speed></x:Point></extensions>")),
    "nmea": ("nmea", nmea()),
    "own": ("hil-car", own()),
    "spreadsheet": ("table", spreadsheet()),
}
