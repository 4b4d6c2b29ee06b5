"""Sending a browser no more than it can draw. Updates would otherwise queue up in a slow one, without limit."""

from bokeh.models import Div

# The browser echoes an update's number once it has had the time to draw. A hidden tab does so when it is shown again.
# This stands in the page itself, because the page's security policy forbids the eval that Bokeh's callbacks need.
ECHO_SCRIPT = """
function echoUpdates(page) {
  const sent = page.get_model_by_name("sent"), echo = page.get_model_by_name("echo");
  const answer = () => requestAnimationFrame(() => setTimeout(() => { echo.text = sent.text; }));
  sent.properties.text.change.connect(answer);
  answer();
}
"""


class Pacing:
    """Its `parts` are invisible. They must be on the page, and so must the script."""

    def __init__(self) -> None:
        self._sent = Div(name="sent", text="0", visible=False)
        self._echo = Div(name="echo", text="", visible=False)
        self.parts = [self._sent, self._echo]

    @property
    def has_a_browser(self) -> bool:
        return bool(self._echo.text)

    @property
    def is_ready(self) -> bool:
        """Whether the browser has drawn all that it was sent."""
        return bool(self._echo.text == self._sent.text)

    def note_update(self) -> None:
        self._sent.text = str(int(self._sent.text) + 1)
