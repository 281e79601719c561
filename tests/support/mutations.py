from hypothesis import strategies as st

_TROUBLE = st.sampled_from(
    [
        "",
        "0",
        "9",
        "-1",
        "999999999999999999999",
        "1e999",
        "nan",
        "\n",
        "\r",
        "\0",
        '"',
        ",",
        ";",
        "=",
        " ",
        "/",
        "٣",
        "²",
    ]
)


@st.composite
def mutated(draw, text):
    """`text` with a few stretches replaced."""
    for _ in range(draw(st.integers(1, 4))):
        start = draw(st.integers(0, len(text)))
        text = (
            text[:start]
            + draw(_TROUBLE | st.text(max_size=4))
            + text[start + draw(st.integers(0, 6)) :]
        )
    return text
