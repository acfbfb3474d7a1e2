"""What Streamlit runs, from the top, at every click."""

from market.dashboard import screen, server, store

if __name__ == "__main__":
    screen.show(server.OPENING["name"], server.OPENING["document"], store.usual_folder())
