"""Okabe and Ito's colours, which stay distinct under the common kinds of colour blindness."""

BLUE, ORANGE, GREEN, VERMILION = "#0072B2", "#E69F00", "#009E73", "#D55E00"
SKY, PURPLE, INK = "#56B4E9", "#CC79A7", "#222222"
GREY, STREET, FAINT, PAPER = "#777777", "#C4C4C4", "#E2E2E2", "#FFFFFF"
SERIES = (BLUE, ORANGE, GREEN, VERMILION, SKY, PURPLE, INK)
LAND, REACH, REACHED_LAND = "#EFEFEF", "#FBF1F6", "#EFD3E3"  # tints of the ground in a frame
