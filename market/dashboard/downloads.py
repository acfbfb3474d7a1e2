"""Files that are made after a click, and then handed to the browser.

Streamlit's download button fetches its file while the page may still be taking in a value that
was typed just before, and then gives an old file or none.

The last file stays on offer, and the browser saves each only once. It does not say when it has,
since that message would start a run of the page, which can swallow the user's next click.
"""

import secrets

import streamlit as st

_SAVE = """
export default function ({ data }) {
  if (!data || window.lastDownload === data.id) return;
  window.lastDownload = data.id;
  const href = URL.createObjectURL(new Blob([data.text], { type: "application/octet-stream" }));
  Object.assign(document.createElement("a"), { href, download: data.name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}
"""


def offer(name: str, text: str) -> None:
    """Have the browser save a file when the page is next drawn."""
    st.session_state.download = {"id": secrets.token_hex(6), "name": name, "text": text}


def on_offer() -> dict[str, str] | None:
    """Return the last file that was offered."""
    return st.session_state.get("download")


def show() -> None:
    """Add the invisible element that saves the file on offer."""
    mount = st.components.v2.component("market_download", js=_SAVE)
    mount(key="saver", data=on_offer())
