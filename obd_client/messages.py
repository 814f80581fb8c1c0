"""The JSON messages between a car or phone and the server. docs/protocol.md describes their use."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, TypeAdapter

from obd_client.cost import CostUnit
from obd_client.sample import Clock, Sample, Speed

HEARTBEAT_S = 1.0
MAX_MESSAGE_BYTES = 65_536
MAX_SAMPLES_PER_MESSAGE = 200
MAX_MESSAGES_PER_S = 50  # Sustained; a burst of 20 s' worth passes, as after a stall.

# WebSocket close codes after which reconnecting is pointless.
CLOSE_REPLACED = 4001
CLOSE_REVOKED = 4003
CLOSE_BAD_VERSION = 4004

Algorithm = Literal["newton", "paper"]
CarStatus = Literal["waiting", "live", "coasting", "off_route", "lost"]
DisplayState = Literal["waiting", "advice_off", "advising", "off_route", "lost", "over"]
Sequence = Annotated[int, Field(ge=0, lt=2**53)]


class Message(BaseModel):
    """Unknown keys are ignored, so that version 1 can gain optional ones."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)
    v: Literal[1] = 1


class Hello(Message):
    """First on every connection."""

    type: Literal["hello"] = "hello"
    stream: str = Field(min_length=1, max_length=64)  # Names one clock and one run of sequence numbers.
    private_cost: bool = False  # The car keeps its cost model and answers `terms_request`.
    played: bool = False  # The samples come from a log, so no driver sees the advice.


class Samples(Message):
    """Samples numbered `first_seq`, `first_seq + 1`, and so on. Repeats are harmless."""

    type: Literal["samples"] = "samples"
    sent_s: Clock  # On the same clock as each sample's `t_s`.
    first_seq: Sequence
    samples: list[Sample] = Field(min_length=1, max_length=MAX_SAMPLES_PER_MESSAGE)
    # Set for samples numbered in an earlier stream of this car. Their times are on this one's clock.
    of_stream: str | None = Field(default=None, min_length=1, max_length=64)


class Ping(Message):
    type: Literal["ping"] = "ping"
    sent_s: Clock
    round_trip_s: float | None = Field(default=None, ge=0, le=3600)  # Of the last answered ping.
    red_flag: bool | None = None  # Whether the driver is being shown the red flag.


class Terms(Message):
    """A car's share of the base station's sums at `speed_kmh`: see `CostModel.terms`."""

    type: Literal["terms"] = "terms"
    round: Sequence
    speed_kmh: Speed
    unit: CostUnit
    values: list[float] = Field(min_length=1, max_length=16)
    basis: int | None = Field(default=None, ge=1, le=1000)  # Set if `values` are weights of that basis.


class Pong(Message):
    type: Literal["pong"] = "pong"
    sent_s: float  # The ping's own.
    server_s: float


class Ack(Message):
    type: Literal["ack"] = "ack"
    first_seq: int
    count: int


class TermsRequest(Message):
    type: Literal["terms_request"] = "terms_request"
    round: int
    algorithm: Algorithm
    speed_kmh: float = Field(gt=0)
    # Eco asks for the weights of this basis instead: see `eco_terms`. Older clients answer by `algorithm`.
    basis: int | None = None


class _Part(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class NearbyCar(_Part):
    gap_m: float  # Bumper to bumper along the road; negative behind.
    speed_kmh: float
    real: bool = False


class Bend(_Part):
    distance_m: float  # To where it starts; 0 within it.
    speed_kmh: float
    side: Literal["left", "right"]


class Ahead(_Part):
    """The road around the car, for the driver's picture."""

    cars: tuple[NearbyCar, ...] = ()
    bend: Bend | None = None
    red_signal_m: float | None = None


class Display(Message):
    """What to show the driver, until `server_s + ttl_s` on the server's clock and no longer.

    A client refuses a whole display for a value that it does not know. So `state` and `limited_by` never gain
    any, and all other words are open strings.
    """

    type: Literal["display"] = "display"
    server_s: float
    ttl_s: float
    name: str
    state: DisplayState
    advice_kmh: float | None = None  # Set in the state `advising` only.
    next_kmh: float | None = None  # What it will rise to after the bend that the car is leaving.
    limited_by: Literal["limit", "bend"] | None = None
    speed_kmh: float | None = None
    cue: str | None = None  # "faster", "hold", "slower" or "lift".
    gap_m: float | None = None  # To the car ahead.
    leader_real: bool = False  # That car is a real one.
    gap_warning: bool = False
    hazard: str | None = None  # A real car ahead that is "stopped", "silent" or coming the "wrong_way".
    hazard_m: float | None = None
    hazard_car: str | None = None
    sign: str | None = None  # The one thing that is announced ahead, such as "bend_left" or "stop".
    sign_m: float | None = None
    sign_kmh: float | None = None
    signal: str | None = None  # The next virtual signal's colour, on a proving ground only.
    signal_m: float | None = None
    red_flag: bool = False  # It does not expire: only a display without it lifts it.
    needs_position: bool = False  # No other device reports this car's position: the phone has to.
    sample_s: float | None = None  # `t_s` of the newest sample that this message reflects.
    withheld: str | None = None  # Why there is no number.
    withheld_text: str | None = None  # The same, as a sentence for the driver.
    held_by: str | None = None  # What keeps the number below the consensus, such as "limit" or "traffic".
    fix_problem: str | None = None  # Why this car's fixes are being rejected, as a phrase.
    ahead: Ahead | None = None  # With a number, or on a proving ground.
    private_cost: bool = False  # The car's fuel and battery readings are to stay on board.


class Refusal(Message):
    """The last message was not used, and why."""

    type: Literal["refusal"] = "refusal"
    reason: str


CarMessage = Annotated[Hello | Samples | Ping | Terms, Field(discriminator="type")]
ServerMessage = Annotated[Pong | Ack | TermsRequest | Display | Refusal, Field(discriminator="type")]
CAR_MESSAGE: TypeAdapter[CarMessage] = TypeAdapter(CarMessage)
SERVER_MESSAGE: TypeAdapter[ServerMessage] = TypeAdapter(ServerMessage)
