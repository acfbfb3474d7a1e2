def render(page):
    return "<html></html>"
