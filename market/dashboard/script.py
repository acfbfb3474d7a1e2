"""What Streamlit runs, from the top, at every click."""

from market.dashboard import screen, server

if __name__ == "__main__":
    screen.show(server.OPENING["name"], server.OPENING["document"])
