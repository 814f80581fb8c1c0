"""A number within an answer's bytes, described as OBDb describes it."""

from pydantic import BaseModel, ConfigDict, Field, field_validator


class BitField(BaseModel):
    """OBDb's `min` and `max` are not read: clamping to them would hide a wrong scale."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, strict=True)

    bix: int = Field(default=0, ge=0, strict=False)  # The first bit, counted from the top of the first byte.
    len: int = Field(ge=1, le=32, strict=False)
    blsb: bool = False  # The lowest byte comes first.
    sign: bool = False
    mul: float = 1
    div: float = 1
    add: float = 0
    nullmin: float | None = None  # This value and all below mean "no value".
    nullmax: float | None = None

    @field_validator("div")
    @classmethod
    def _is_not_zero(cls, div: float) -> float:
        if div == 0:
            raise ValueError("cannot be 0")
        return div

    def read(self, data: bytes) -> float | None:
        spare_bits = 8 * len(data) - self.bix - self.len
        if spare_bits < 0:
            return None
        if self.blsb:
            first, end = self.bix // 8, self.bix // 8 + (self.len + 7) // 8
            data = data[:first] + data[first:end][::-1] + data[end:]
        raw = (int.from_bytes(data) >> spare_bits) % 2**self.len
        if self.sign and raw >= 2 ** (self.len - 1):
            raw -= 2**self.len
        value: float = raw * self.mul / self.div + self.add
        too_low = self.nullmin is not None and value <= self.nullmin
        return None if too_low or (self.nullmax is not None and value >= self.nullmax) else value
