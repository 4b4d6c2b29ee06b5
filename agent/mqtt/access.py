"""Where a broker is, and how to log in."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Access:
    host: str
    port: int
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    tls: bool = False
    ca_file: str | None = None
    ca_text: str | None = field(default=None, repr=False)  # a deployment's files hold the CA itself, in PEM form
    checks_dates: bool = True  # of the certificates. A deployment's own CA is trusted whatever the date seems to be.
    is_deployed: bool = False  # the login comes from a deployment's file

    @property
    def url(self) -> str:
        return f"{'mqtts' if self.tls else 'mqtt'}://{self.address}"

    @property
    def address(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"
