"""Synthetic sheets in the layouts that laboratories keep. Each u is worked out here by hand."""

# ruff: noqa: E501

import re
import shlex
from math import hypot, sqrt

import pytest

import mcunc
from tests.helpers import refused
from tests.io.sheets import R2, R3, R6, read

PLAIN = "Source,Uncertainty,Distribution,Divisor\nReference,1.2,normal,2\nScatter,0.8,normal,1\n"
TWO = "Source,Standard uncertainty\nReference,0.62\nScatter,0.85\n"
U_TWO = hypot(0.62, 0.85)
SIGNAL = """Symbol,Source,Value,Unit,Standard uncertainty,Sensitivity
V,Logger,7000,uV,14,0.125
R,Certificate,8,uV/(W/m2),0.08,-109.375
"""
PAIR = "Source,Standard uncertainty,Sensitivity\nTest,0.6,1\nReference,0.5,-1\nDrift,0.2,1\n"
U_PAIR = sqrt(0.36 + 0.25 + 0.04 - 2 * 0.8 * 0.3)

WITH_U = "Source,Limit,Distribution,Divisor,u\nReference,1.2,normal,2,0.6\nNoise,0.8,normal,1,0.8\n"

CORRECT = {
    "a row's own full width": (
        "Source,Limit,Distribution\nStep (full width),6,rectangular\n",
        3**0.5,
    ),
    "a resolution among half-widths": (
        "Source,Half-width,Distribution,Divisor\nResolution,6,rectangular,2√3\n",
        3**0.5,
    ),
    "a mean of three among expanded sizes": (
        "Source,Limit (k=2),Distribution,Divisor\nRepeatability,3,normal,√3\n",
        3**0.5,
    ),
    "a mean of ten single readings": ("Source,Limit,Divisor\nScatter (1σ),1,√10\n", 0.1**0.5),
    "a time in a name": ("Source,Limit,Divisor\nLag over 1 s,2,2\n", 1),
    "a size that is already divided": ("Source,Limit,Divisor\nCell: 2.4 at k=2,1.2,1\n", 1.2),
    "an empty symbol, which is no indent": (
        "Symbol,Source,u\nR,Noise,0.5\n,Tilt,0.3\n,Drift,0.4\nV,Gain,1.2\n",
        hypot(0.5, 0.3, 0.4, 1.2),
    ),
    "symbols with an index": ("Source,u\nT,0.5\nT1,0.5\nT2,0.2\n", hypot(0.5, 0.5, 0.2)),
    "a minus sign in a name": ("Source,u\nNoise,0.5\n-10 K offset,0.5\n", hypot(0.5, 0.5)),
    "a source with only a symbol": (
        "Symbol,Source,u\nV,,0.5\nR,Tilt,0.3\nT,Drift,0.4\nF,,1.2\n",
        hypot(0.5, 0.3, 0.4, 1.2),
    ),
    "a response time": ("Source,Limit,Divisor\nResponse time (95 %),1,1\n", 1),
    "a template's row with no name": (PLAIN + ",,normal,2\n", 1),
    "a signature": (PLAIN + "Prepared by J. Doe\n", 1),
    "a heading that ends with a colon": (PLAIN + "Logger:\nOffset,0.75,normal,1\n", 1.25),
    "a reading and its correction": (
        "Source,Value,u\nReading,20.5,0.04\nCorrection,0.5,0.03\n",
        0.05,
    ),
    "a level of confidence": (
        "Source,Uncertainty,Confidence level,Distribution\nA,2.5758293035489,99%,normal\n",
        1,
    ),
    "sizes headed by the measurand": ("Source,Distribution,Divisor,Pmax (%)\nA,normal,2,2\n", 1),
    "a total at the k of its column": ("Source,Limit (k=2)\nA,1.2\nB,1.6\nCombined,2.0\n", 1),
    "another budget's total as a source": (
        WITH_U + "Combined uncertainty of the standard cell,,,,0.75\nTotal,,,,1.25\n",
        1.25,
    ),
    "a larger CMC": (WITH_U + "Combined,,,,1.00\nCMC,,,,2.5\n", 1),
    "UKAS M3003": (
        """Uncertainty budget for a 10 kg weight,,,,,,,
Symbol,Source of uncertainty,Value ± mg,Probability distribution,Divisor,ci,ui(Wx) ± mg,vi or veff
WS,Calibration of standard weight,30.0,Normal,2.0,1.0,15.0,∞
DS,Drift since last calibration,30.0,Rectangular,√3,1.0,17.32,∞
δId,Digital rounding error,10.0,Triangular,√6,1.0,4.08,∞
δC,Comparator non-linearity,3.0,Rectangular,√3,1.0,1.73,∞
Ab,Air buoyancy (1 ppm of nominal value),10.0,Rectangular,√3,1.0,5.77,∞
WR,Repeatability of indication,4.4,Normal,1.0,1.0,4.4,9
u(WX),Combined standard uncertainty,,Normal,,,24.43,>500
U,Expanded uncertainty,,Normal (k=2),,,48.86,>500
""",
        hypot(15, 30 / R3, 10 / R6, 3 / R3, 10 / R3, 4.4),
    ),
    "EA-4/02, with values and sizes in different units": (
        """quantity,estimate,standard uncertainty,probability distribution,sensitivity coefficient,uncertainty contribution
Xi,xi,u(xi),,ci,ui(y)
mS,10 000.005 g,22.5 mg,normal,1.0,22.5 mg
δmD,0.000 g,8.95 mg,rectangular,1.0,8.95 mg
δm,0.020 g,14.4 mg,normal,1.0,14.4 mg
δmC,0.000 g,5.77 mg,rectangular,1.0,5.77 mg
δB,0.000 g,5.77 mg,rectangular,1.0,5.77 mg
mX,10 000.025 g,,,,29.3 mg
""",
        hypot(22.5, 8.95, 14.4, 5.77, 5.77),
    ),
    "EA-4/02, with a coefficient that has a unit": (
        """Quantity;Estimate;Standard uncertainty;Distribution;Sensitivity coefficient;Contribution
lS;50,000 020 mm;15 nm;normal;1,0;15,0 nm
δlD;0 mm;17,3 nm;triangular;1,0;17,3 nm
δt;0 °C;0,0289 K;rectangular;-575 nm/K;-16,6 nm
lX;49,999 926 mm;;;;28,3 nm
""",
        hypot(15, 17.3, 0.0289 * 575),
    ),
    "GUM Workbench": (
        """Uncertainty Budget:
Quantity\tValue\tStandard Uncertainty\tDegrees of Freedom\tDistribution\tSensitivity Coefficient\tUncertainty Contribution\tIndex
V\t7000.00 µV\t8.66 µV\t∞\trectangular\t0.12\t1.1 W/m²\t1.4 %
R\t8.0700 µV/(W/m²)\t0.0850 µV/(W/m²)\t50\tnormal\t-110\t-9.1 W/m²\t98.6 %
G\t867.41 W/m²\t9.20 W/m²\t51

Results:
Quantity\tValue\tExpanded Uncertainty\tCoverage factor\tCoverage
G\t867 W/m²\t18 W/m²\t2.00\t95% (normal)
""",
        hypot(8.66 * 0.12, 0.085 * 110),
    ),
    "NREL, with sections and shares of the sum": (
        """Uncertainty component,Quantity,Statistical distribution,Uncertainty type,Expanded uncertainty (%),Standard uncertainty (%),Contribution (%)
Radiometer,,,,,,
Calibration,R,Normal,Type B,2.76,1.38,37.4
Zenith response,R,Rectangular,Type B,2.00,1.15,31.3
Spectral response,R,Rectangular,Type B,1.00,0.58,15.7
Logger,,,,,,
Accuracy,V,Rectangular,Type B,1.00,0.58,15.7
,,,,Combined,1.98,100
,,,,U95,3.88,
""",
        hypot(1.38, 2 / R3, 1 / R3, 1 / R3),
    ),
    "DKD": (
        """Messunsicherheitsbudget Pyranometer;;;;;;;
Nr.;Einflussgröße;Schätzwert;Halbbreite;Verteilung;Teiler;Standardmessunsicherheit;Sensitivitätskoeffizient;Unsicherheitsbeitrag
1;Normal;8,07;0,10;Normal;2;0,050;1;0,050
2;Temperatur;25,0;2,0;Rechteck;√3;1,155;0,008;0,0092
3;Neigung;0;0,02;U-förmig;√2;0,0141;1;0,0141
;Kombinierte Standardunsicherheit;;;;;;;0,0528
;Erweiterungsfaktor k;;;;;;;2
;Erweiterte Messunsicherheit;;;;;;;0,11
""",
        hypot(0.05, 0.008 * 2 / R3, 0.02 / R2),
    ),
    "French": (
        """Composante;Incertitude;Loi;Diviseur;Sensibilité
Étalonnage;1,4;normale;2;1
Dérive;0,6;rectangulaire;1,73;2
Incertitude-type composée;0,985;;;
""",
        hypot(0.7, 1.2 / R3),
    ),
    "merged headings, saved as text": (
        """Source,Uncertainty,,Distribution,Divisor,Sensitivity,,Contribution
,Value,Unit,,,Value,Unit,W/m2
Logger,10,uV,rectangular,1.732,0.125,W/m2/uV,0.722
Offset,4,W/m2,rectangular,1.732,1,,2.309
Total,,,,,,,2.42
""",
        hypot(1.25 / R3, 4 / R3),
    ),
    "subtotals by type, variances and degrees of freedom": (
        """Source,Type,u,DoF,Variance
Scatter,A,0.31,9,0.0961
Noise,A,0.12,19,0.0144
Type A,,0.332,,0.1105
Reference,B,0.45,inf,0.2025
Drift,B,0.26,inf,0.0676
Type B,,0.520,,0.2701
Sum of variances,,,,0.3806
Combined,,0.617,,
Effective degrees of freedom,,139,,
Coverage factor,,1.98,,
Expanded,,1.22,,
""",
        hypot(0.31, 0.12, 0.45, 0.26),
    ),
    "Type A and Type B in tables of their own": (
        """Type A
Source,Standard uncertainty,DoF
Scatter,0.8,9

Type B
Source,Limit,Distribution,Divisor
Reference,1.2,normal,2
Drift,0.3,rectangular,1.73
Combined standard uncertainty,1.015
""",
        hypot(0.8, 0.6, 0.3 / R3),
    ),
    "headings again after a page break": (
        PLAIN + "Source,Uncertainty,Distribution,Divisor\nTilt,0.5,normal,1\n",
        hypot(1, 0.5),
    ),
    "absolute and relative totals": (
        """Reading,800,W/m2
Source,Standard uncertainty (W/m2)
Calibration,6.2
Offset,2.3
Combined standard uncertainty,6.61
Relative combined uncertainty (%),0.83
Expanded uncertainty (k=2),13.2
Relative expanded uncertainty,1.65%
Approved by,J. Doe
""",
        hypot(6.2, 2.3),
    ),
    "percentages with their contributions in W/m2": (
        """Source,Uncertainty (%),Distribution,Divisor,Contribution (W/m2)
Calibration,1.5,normal,2,6.00
Cosine,1,rectangular,1.732,4.62
Combined,0.946,,,7.57
""",
        hypot(0.75, 1 / R3),
    ),
    "a resolution as a full width": (
        """Source,Uncertainty,Distribution,Standard uncertainty
Resolution,0.1,rectangular,0.0289
Drift,0.2,rectangular,0.115
""",
        hypot(0.05 / R3, 0.2 / R3),
    ),
    "a data sheet's percentage plus an offset": (
        """Source,Value,Unit,Limit,Distribution,Sensitivity
Logger,7000,uV,0.07 % + 4 uV,rectangular,0.125
Responsivity,8,uV/(W/m2),2%,rectangular,-109.4
""",
        hypot(8.9 * 0.125, 0.16 * 109.4) / R3,
    ),
    "one column in % and one in W/m2": (
        """Source,Value,Limit (%),Limit (W/m2),Distribution
Cosine,800,1,,rectangular
Offset,0,,7,rectangular
""",
        hypot(8, 7) / R3,
    ),
    "a humidity, which its contribution shows to be in points": (
        """Source,Value,Uncertainty,Unit,Divisor,Sensitivity,Contribution
Signal,7000,6,uV,1,0.125,0.75
Humidity,40,3,%,1,0.5,1.5
""",
        hypot(0.75, 1.5),
    ),
    "a sensitivity that was merged, which the total shows": (
        """Source,Standard uncertainty,Sensitivity
R calibration,0.06,-100
R drift,0.08,
V,8,0.125
Combined,10.05,
""",
        hypot(10, 1),
    ),
    "a product of powers in several units": (
        """Source,Value,Unit,Relative uncertainty (%),Divisor,Sensitivity
Signal,7000,uV,0.2,1,1
Distance,500,mm,0.1,1,-2
""",
        hypot(0.2, 0.2),
    ),
    "sources that sound like results": (
        """Source,Uncertainty,Distribution,Divisor
Expanded uncertainty of the reference,1.2,normal,2
Total ozone,0.3,rectangular,1.73
k,2,normal,2
Effective area,0.4,normal,1
Cloud coverage,0.2,normal,1
Component sum,0.5,normal,1
""",
        hypot(0.6, 0.3 / R3, 1, 0.4, 0.2, 0.5),
    ),
    "a source that happens to be the total of those above": (
        "Source,u\nTilt,0.3\nDrift,0.4\nCosine,0.5\nCombined,0.707\n",
        hypot(0.3, 0.4, 0.5),
    ),
    "a total above its group": (
        """Source,Limit,Distribution,u
Radiometer,,,1.29
Cosine,2,rectangular,1.155
Spectral,1,rectangular,0.577
Logger,0.5,rectangular,0.289
Overall,,,1.32
""",
        hypot(2, 1, 0.5) / R3,
    ),
    "results with no names": (
        "Source,Limit,Divisor,u\nA,1.24,2,0.62\nB,0.85,1,0.85\n,,,1.052\n,,,2.104\n",
        U_TWO,
    ),
    "percentages, and a coefficient in % per K": (
        "Source,u,Unit,c,Contribution (%)\nA,0.6,%,1,0.6\nT,4,K,0.2,0.8\nCombined,,,,1.0\n",
        1,
    ),
    "a template's unused rows": (
        "Source,Limit,Divisor,u\nA,1.2,2,0.6\nB,0.8,1,0.8\n,,,0\n,,,#DIV/0!\nTotal,,,1\n",
        1,
    ),
    "three decimals, whose mark a root tells": ("Source;Limit;Divisor\nA;1,200;1,732\n", 1.2 / R3),
    "contributions alone": ("Source,Contribution\nA,0.62\nB,-0.85\nTotal,1.05\n", U_TWO),
    "powers of ten": ("Source,u\nA,6.2×10⁻⁴\nB,8.5E-04\nuc = 1.05e-3\n", U_TWO / 1000),
    "remarks, and a source that is negligible": (
        TWO + "Tilt,negligible\n\nChecked in May\nThe inputs are not correlated.\n",
        U_TWO,
    ),
    "a list of correlations": (PAIR + "\nInput 1,Input 2,r\nTest,Reference,0.8\n", U_PAIR),
    "a correlation in a line": (PAIR + '"r(Test, Reference)",0.8\nCombined,0.412\n', U_PAIR),
    "a correlation in words": (PAIR + "Test and Reference are correlated (r = 0.8)\n", U_PAIR),
    "half of a correlation matrix": (
        PAIR
        + "\nCorrelation matrix\n,Test,Reference,Drift\nTest,1\nReference,0.8,1\nDrift,0,0,1\n",
        U_PAIR,
    ),
    "a correlation matrix beside the budget": (
        "Source,u,c,Test,Reference\nTest,0.6,1,1,0.8\nReference,0.5,-1,0.8,1\nDrift,0.2,1\n",
        U_PAIR,
    ),
    "a column of correlations": (
        "Source,u,c,Correlated with,r\nTest,0.6,1,Reference,0.8\nReference,0.5,-1\nDrift,0.2,1\n",
        U_PAIR,
    ),
    "sources across, with their total": (
        "Source,Cosine,Drift,Combined\nLimit,2,1,\nDistribution,rectangular,triangular,\n"
        "Standard uncertainty,1.155,0.408,1.225\n",
        hypot(2 / R3, 1 / R6),
    ),
    "a size and a distribution in words, beside the row's u": (
        "Source,Distribution,Limit,Divisor,u\nA,Type A (n),n=16; s=2.4,4,0.6\nB,Digit,1,√12,0.28868\n",
        hypot(0.6, 0.5 / R3),
    ),
    "a percentage of the value in the row above": (
        "Symbol,Source,Value,u,c\nV,Logger,7000,8,0.125\nR,Cell,8,1%,-100\n,Cosine,,2%,-100\n",
        hypot(1, 8, 16),
    ),
    "columns of groups and of free text": (
        "Group,Source,u,Evidence\nSensor,A,1,Certificate 17\nSensor,B,2,Data sheet\nLogger,C,2,Own test\n",
        3,
    ),
    "a capacitance": ("Source,u\nA,3e-12 F\nB,4 pF\n", 5e-12),
    "shapes that their divisors tell": (
        "Source,Limit,Distribution,Divisor\nA,1,trapezoidal,2.19\nB,2,Type B,1.732 (√3)\n",
        hypot(1 / 2.19, 2 / R3),
    ),
}


@pytest.mark.parametrize("name", CORRECT)
def test_a_correct_sheet_is_read_with_no_warning(name, write):
    text, u = CORRECT[name]
    path = write("a.csv", text)
    assert read(path) == (pytest.approx(u, rel=1e-9), "")
    entered = {entry.place for entry in mcunc.load(path).ledger}
    with_figures = [
        n for n, line in enumerate(text.splitlines(), 1) if re.search(r"[,;\t][0-9]", line)
    ]
    assert "across" in name or "matrix" in name or {f"line {n}" for n in with_figures} <= entered


DOUBTFUL = [
    (TWO + "G,1.05\n", U_TWO, "Line 4 .* root sum of squares .* taken as a result"),
    ("Source,u\nTilt,3\nDrift,4\nCosine,5\n", hypot(3, 4, 5), "Line 4 .* taken as a source"),
    (TWO + "Combined,1.47\n", U_TWO, "1.47 differs from the computed 1.0521.*equals the plain sum"),
    (TWO + "Combined,1.05\nExpanded,3.1\n", U_TWO, "3.1 differs from the computed 2.1042"),
    (TWO + "Tilt,0.5\nCombined,1.05\n", hypot(U_TWO, 0.5), "the total without line 4"),
    (PLAIN + "Combined,1.00\nTilt,0.5,normal,1\n", hypot(1, 0.5), "the total without line 5"),
    (TWO + "Type B total,0.3\n", hypot(U_TWO, 0.3), "named like a total"),
    (PAIR + "Correlation of Test and Reference,0.8\nTotal,0.806\n", U_PAIR, "without the correl"),
    (
        "Source,Limit,Distribution,Divisor,u\nA,2,normal,2,1\nB,3,rectangular,1.73,1.5\n",
        2,
        "Line 3 states u = 1.5, but .* give 1.73",
    ),
    (
        "Source,u,c,Contribution\nA,2,0.5,1.0\nB,3,0.2,6.0\nC,1,1,1.0\n",
        hypot(1, 0.6, 1),
        'Line 3 states 6 in the column "Contribution", but the computed contribution is 0.6',
    ),
    ("Source,u,Share (%)\nA,0.6,36\nB,0.8,46\n", 1, "46 .* share of the variance is 64"),
    ("Source,u,DoF\nA,0.6,4\nB,0.8,inf\nveff,12\n", 1, "12 degrees of freedom differ .* 30.9"),
    ("Source,u,c\nA,0.6,100%\nB,1.6,50%\n", 1, "50 % is taken as 0.5"),
    (TWO + "Combined,1.05\nSoiling,tbd\n", U_TWO, '"tbd" cannot be read as an uncertainty'),
    ("Source,u\nReference,n/a\nB,0.8\n", 0.8, '"Reference".* has no uncertainty'),
    (
        "Source,u,Distribution,c\nA,0.3,normal,2\nB,1.6,normal,0.5\nTotal,1.9,,2.5\n",
        1,
        "1.9 differs",
    ),
    ("Beam\nSource,u\nA,0.6\n\nSky\nSource,u\nB,0.8\n", 1, '"Sky" .* a separate budget'),
    ("Source,u\nA,0.6,,7\nB,0.8,,9\n", 1, "Column D holds numbers"),
    (WITH_U + "Worst case,,,,1.4\n", 1, "plain sum of the other rows, or.* as a result"),
    (WITH_U + "Responsivity,,,,2.0\n", 1, '"Responsivity".* taken as a result'),
    (WITH_U + "Responsivity,,,,2.4\n", 2.6, "larger than the total of the other rows"),
    (WITH_U + "U = 2.9 (k = 2)\n", 1, "2.9 differs from the computed 2"),
    (WITH_U.replace("2,0.6", "2,0.7") + "Combined,,,,1.06\n", 1, 'total of the column "u"'),
    ("Source,u,c\nA,0.6,\nT,4,0.1\nB,0.5,\n", hypot(0.6, 0.4, 0.5), "Line 4 .* no sensitivity"),
    (PLAIN.replace("Reference", "Sensor,,,\nReference"), 1, '"Sensor".* has no uncertainty'),
    ("Source,Standard uncertainty,Divisor\nA,0.6,2\nB,0.8,1\n", 1, "are not divided"),
    (
        "Source,u\nLogger,1.2\nSubtotal,0.7\n  A,0.3\n  B,0.4\n",
        1.3,
        "0.7 differs from the computed 0.5[.] ",
    ),
    (PLAIN + "Tilt,-,-,-\n", 1, '"Tilt".* has no uncertainty'),
    (PLAIN + "Drift,,rectangular,√3\nCombined,1.00\n", 1, '"Drift".* has no uncertainty'),
    (PLAIN + "Cable (k=2),0.1,normal,1\n", hypot(1, 0.1), "implies a divisor of 2"),
    ("Source,Limit,Distribution,Divisor\nA,2,bimodal,2\n", 1, '"bimodal" is not known'),
    (WITH_U.replace("Limit", "U (k=2)").replace("Noise", "Drift"), 1, "implies a divisor of 2"),
    ("Source,u\nReference,0.9\n  Cable,0.3\n  Drift,0.2\n", hypot(0.9, 0.3, 0.2), "may include"),
]


@pytest.mark.parametrize(("text", "u", "warning"), DOUBTFUL, ids=[case[2] for case in DOUBTFUL])
def test_a_doubt_or_a_slip_is_told(text, u, warning, write):
    found, warnings = read(write("a.csv", text))
    assert found == pytest.approx(u, rel=1e-9)
    assert re.search(warning, warnings), warnings


GUESSES = [
    (f"Old\n{PLAIN}\nNew\n{PLAIN}", 'several budgets, in "Old" .* "New"'),
    (TWO + "Total,1.05\n\nDiffuse\nShade,0.3\nOffset,0.7\nTotal,0.76\n", "several budgets"),
    ("Source,u (summer),u (winter)\nA,1,2\nB,2,4\n", "both .*summer.* and .*winter"),
    (PAIR + "Correlation coefficient,0.8\n", "line 5: .* between which rows"),
    (PAIR + '"r(Test, Standard)",0.8\n', "line 5: the correlation .* cannot be read"),
    (PAIR + "\nCorrelations\n,T,S\nT,1,0.8\nS,0.8,1\n", "correlation"),
    (TWO + "Drift,\nTilt,0.1\n", r'line 4 \("Drift"\) has no uncertainty'),
    (PLAIN + "Drift,,,\n", '"Drift".* has no uncertainty'),
    (PLAIN + "Drift,n/a,rectangular,√3\n", '"Drift".* has no uncertainty'),
    (PLAIN.replace("Reference", "Drift,,rectangular,\nReference"), '"Drift".* has no uncertainty'),
    (PLAIN + "Drift,,normal,2\nCombined,1.25\n", '"Drift".* has no uncertainty'),
    ("Source,Value,u\nSignal,7000,14\nResponsivity,8,0.08\n", "may not be their sum"),
    ("Source,Value,Unit,u (%)\nBeam,700,W/m2,2\nSky,100,W/m2,5\n", "their sum or their ratio"),
    ("Source,u,c\nA,0.06,-100\nB,0.08,\nC,0.1,1\n", "line 3 .* no sensitivity"),
    ("Source;u\nA;0,5\nB;1.250\n", '"1.250" may be 1250 or 1.25'),
    ("Source,u,Unit,c\nA,2,mV,0.5\nB,3,uV,0.5\n", "same sensitivity"),
    ("Source,Value,u\nA,0,1%\nB,5,1\n", "1 % of a value of 0 is 0"),
    ("Source,Std. dev.,Divisor\nA,0.6,1\nB,0.8,3\n", "may have to be divided by 3"),
    (PLAIN + "\nComponent,u\nNoise,0.3\n", '"Noise".* is not counted'),
    ("Source,u\nA,0.6\nr,0.8\n", "may be a source or a correlation"),
    ("Source,u,c\nA,0.6,1\nB,0.6,-1\nT,0.9,\n", '"T".* looks like the total'),
    ("Source,Half-width,Distribution,Divisor\nA,1,rectangular,1\n", "implies a divisor of 1.732"),
    ("Source,Full width,Distribution,Divisor\nA,3,rectangular,√3\n", "implies a divisor of 3.464"),
    (
        "Source,Limit,Distribution,Divisor\nA,3,triangular,√3\n",
        '"triangular" implies a divisor of 2.449',
    ),
    ("Source,U (k=2),Distribution,Divisor\nReference,1,normal,1\n", r'2\)" implies a divisor of 2'),
    ("Source,Limit (k=1),Divisor,u\nA,2,2,1\nB,1,2,0.5\n", r'1\)" implies a divisor of 1'),
    (
        "Source,Limit,Divisor,Notes\nA,1,1,certificate k=2\n",
        '"certificate k=2" implies a divisor of 2',
    ),
    (
        WITH_U + "Cell (k=2),0.75,normal,1,0.75\nCombined,,,,1.25\n",
        r'"Cell \(k=2\)" implies a divisor of 2',
    ),
    (PLAIN + "Cable (k=2),0.2,normal,1\n", '"Cable .* implies a divisor of 2'),
    ("Source,u\nExpanded uncertainty of cell,0.6\nB,0.8\n", 'of cell" implies a divisor of 2'),
    ("Source,Limit,Distribution,Divisor\nA,3,normal,√3\n", "not a usual coverage factor"),
    ("Source,u,c\nA,3 mK,1\nB,8 K,0.5\n", "may be in mK per K"),
    ("Source,u,Weight\nA,0.6,1\nB,0.8,0.25\n", '"Weight" holds numbers'),
    ("Source,u\nReference,0.7\n  Cable,0.3\n  Drift,0.4\nLogger,1.2\n", "line 2 .* may include"),
    ("Source,u\nReference,0.9\nof which drift,0.4\nLogger,1.2\n", "line 2 .* may include"),
    ("Source,u\nReference,0.5\n  Cable,0.3\n  Drift,0.4\nTilt,0.2\nCombined,0.735\n", "them twice"),
    *[
        (f"Source,Value,u\nV,6400,8\nR,{cell},0.1\n", "both a value and its uncertainty")
        for cell in (
            "8.00+-0.12",
            "8.00 ± 0.12",
            "8.00 +/- 0.12 uV",
            "(8.00 ± 0.12) uV",
            "8.00(12)",
        )
    ],
    ("Quantity,Estimate\nV,6400 ± 8\nR,8.00+-0.12\n", "both a value and its uncertainty"),
    (WITH_U + "Drift,,normal,2,0\n", '"Drift".* has no uncertainty'),
    (PLAIN.replace("Reference", "Calibration,,,\nReference"), '"Calibration".* has no uncertainty'),
    (PLAIN + "Cell (95 %),1,normal,1\n", "implies a divisor of 2"),
    (PLAIN + "Cell,1 (k=2),normal,1\n", "implies a divisor of 2"),
    ("Source,Limit,Confidence,Divisor\nCell,1,99%,1\n", "implies a divisor of 2.576"),
    ("Source,U95,Divisor\nCell,1,1\n", '"U95" implies a divisor of 2'),
    ("Source,u\nCell total,0.53\n  A,0.3\n  B,0.4\nLogger,1.2\n", "line 2 .* may include"),
    (PLAIN + "Total,2.0,,3\n", '"Total".* If the row is a result'),
    (WITH_U + "Sensor,,,,1\nTilt,0.5,normal,1,0.5\n", '"Sensor".* root sum of squares'),
    (WITH_U + "Cell (k=2),1.5,normal,1,0.75\n", "implies a divisor of 2"),
    ("Source,u,Counts\nA,0.6,yes\nB,0.8,no\n", '"Counts" holds "yes" and "no"'),
    ("Source,u,Status\nA,0.6,current\nB,0.8,superseded\nC,1,current\n", '"Status" holds'),
    ("Source,u,Basis\nA,0.6,of reading\nB,0.8,absolute\n", '"Basis" holds'),
    ("Source,u,Peso\nA,0.6,2\nB,0.8,0.25\n", '"Peso" holds numbers'),
    ("Source,Value,u,Unit\nA,7,0.01,V\nB,8,0.02,V\nRatio,0.875,0.0025,\n", "may not be their sum"),
    ("name,x,y,all\nR,0.06,0.08,0.10\nT,3,4,5\n", "each row seems to be a budget of its own"),
    ("output,value,u_gum,u\nG,701,14.4,14.5\n", "table of mcunc's results"),
    (PAIR + "\n,Test,Reference,Cell\nTest,1,0.8,0.2\nReference,0.8,1,0\n", "a name that no row"),
    (PAIR + "\nCorrelations\n,Test,Reference\nTest,0.36,0.24\n", "ones on its diagonal"),
    (PAIR + "Covariance,0.24\n", "line 5: the correlation"),
    ("Source,u,Unit\nA,1,K\nB,2,W/m2\n", r"K \(line 2\) and W/m2 \(line 3\)"),
    ("Source,u\nReference,about 0.6\nB,0.8\n", 'line 2: .*"about 0.6" is not a number'),
    ("Source,u\nReference,#DIV/0!\nB,0.8\n", 'line 2: .*"#DIV/0!" is not a number'),
    (PAIR + "Correlation term,-0.48\n", "line 5: the correlation in"),
    ("Source,u\nA,1%\nB,2\nC,3\n", "line 2: 1 % is a percentage"),
    ("Source,Value,u,Unit\nA,5,1,% of range\nB,0,2,V\n", r"% of range \(line 2\)"),
]


@pytest.mark.parametrize(("text", "question"), GUESSES, ids=[case[1] for case in GUESSES])
def test_a_guess_is_refused(text, question, write):
    with refused(question):
        mcunc.load(write("a.csv", text))


OUTLINES = {
    "spaces": "Source,u\nReference,0.5\n  Cable,0.3\n  Drift,0.4\nLogger,1.2\n",
    "dashes": "Source,u\nLogger,1.2\nReference,0.5\n- Cable,0.3\n- Drift,0.4\nCombined,1.3\n",
    "numbers in the names": "Source,u\n1 Logger,1.2\n2 Reference,0.5\n2.1 Cable,0.3\n2.2 Drift,0.4\n",
    "a column of numbers": "No.;Source;u\n1;Reference;0,5\n1.1;Cable;0,3\n1.2;Drift;0,4\n2;Logger;1,2\n",
    "letters": "No.,Source,u\n1,Reference,0.5\n1a,Cable,0.3\n1b,Drift,0.4\n2,Logger,1.2\n",
    "capitals": "No.,Source,u\nA,Reference,0.5\nA.1,Cable,0.3\nA.2,Drift,0.4\nB,Logger,1.2\n",
    "no numbers": "No.,Source,u\n1,Reference,0.5\n,Cable,0.3\n,Drift,0.4\n2,Logger,1.2\n",
    "levels": "Level,Source,u\n1,Reference,0.5\n2,Cable,0.3\n2,Drift,0.4\n1,Logger,1.2\n",
    "the parent's name": "Source,u\nCell,0.5\nCell: cable,0.3\nCell: drift,0.4\nLogger,1.2\n",
    "a second column": "Source,Component,u\nReference,,0.5\n,Cable,0.3\n,Drift,0.4\nLogger,,1.2\n",
    "a column with no heading": "Source,,u\nReference,,0.5\n,Cable,0.3\n,Drift,0.4\nLogger,,1.2\n",
    "beside symbols": "Symbol,Source,u\nR,Reference,0.5\nR1,  Cable,0.3\nR2,  Drift,0.4\nV,Logger,1.2\n",
    "two levels": "Source,u\nSystem,1.3\n Reference,0.5\n  Cable,0.3\n  Drift,0.4\n Logger,1.2\n",
    "a sum below its parts": "Source,u\n  Cable,0.3\n  Drift,0.4\nReference,0.5\nLogger,1.2\n",
    "expanded sizes": "Source,Limit,Divisor\nReference,1,2\n Cable,0.6,2\n Drift,0.4,1\nLogger,1.2,1\n",
    "a parent with no divisor": "Source,Limit,Divisor\nReference,0.5\n Cable,0.6,2\n Drift,0.4,1\nLogger,1.2,1\n",
    "the parent's sensitivity": "Source,u,c\nR,0.05,-10\n  Cable,0.03,\n  Drift,0.04,\nLogger,1.2,1\n",
    "a sensitivity in each": "Source,u,c\nR,0.05,-10\n  Cable,0.03,-10\n  Drift,0.04,-10\nV,1.2,1\n",
    "under a heading": "Source,u\nRadiometer,\n  Cable,0.3\n  Drift,0.4\nLogger,1.2\n",
    "parts too large to be parts": "Source,u\nCable,0.3\n  Drift,0.4\n  Logger,1.2\n",
}


@pytest.mark.parametrize("name", OUTLINES)
def test_indented_rows_and_their_sum_count_once(name, write):
    assert read(write("a.csv", OUTLINES[name])) == (pytest.approx(1.3), "")


def test_a_budget_with_too_many_rows_is_refused(write):
    with refused("limited to 1000 rows"):
        mcunc.load(write("a.csv", "Source,u\n" + "Tilt,0.1\n" * 40_000))


def test_all_questions_come_in_one_message(write):
    text = PLAIN + "Tilt,tbd,bimodal,\nDrift,0.4,normal,\nCorrelation,0.5\n"
    with refused('(?s)4 things.*line 4.*"tbd".*line 4.*"bimodal".*line 5.*divisor.*line 6'):
        mcunc.load(write("a.csv", text))


def test_one_of_two_budgets_is_chosen_by_its_title(write):
    path = write("a.csv", f"Old\n{PLAIN}\nNew\n{PLAIN.replace('0.8', '0.45')}")
    assert read(path, sheet="New") == (pytest.approx(0.75), "")


def test_the_ledger_holds_every_line_and_column(write):
    text = "# Draft\nIssue,2\nNo.,Source,Limit,Divisor,u,Cost,Evidence,Spare\n"
    text += "1,A,1.2,2,0.6,7,Certificate\n2,B,0.8,1,0.8,90,Own test\n,C\n,Total,,,1.0\n"
    ledger = mcunc.load(write("a.csv", text)).ledger
    assert [(entry.name, entry.use) for entry in ledger] == [
        *[("Issue, 2", "used"), ("A", "source"), ("B", "source"), ("C", "left out")],
        *[("Total", "checked"), ("No.", "left out"), ("Source", "used"), ("Limit", "used")],
        *[("Divisor", "used"), ("u", "checked"), ("Cost", "left out"), ("Evidence", "left out")],
        *[("Spare", "left out"), ("# Draft", "left out"), ("headings", "used")],
    ]


FOREIGN = "Presupuesto\nFuente;Cota;Ley;Cociente;Peso\nPatrón;1,2;normal;2;1\nDeriva;0,4;;1;2\n"


@pytest.mark.parametrize(
    ("text", "layout", "u"),
    [
        (FOREIGN, {"columns": {"uncertainty": "Cota", "divisor": 4, "sensitivity": "peso"}}, 1),
        (FOREIGN, {"columns": {"rectangular": 2, "remark": "3,4,5"}}, hypot(1.2, 0.4) / R3),
        ("Source,Limit,Divisor,Mine\nA,9,2,0.6\nB,9,1,0.8\n", {"columns": {"u": "Mine"}}, 1),
        ("A,1.2\nB,1.6\n", {"columns": {"expanded": 2}}, 1),
        ("x,y,z\nname,size\nA,0.6\nB,0.8\n", {"columns": {"u": 2}, "heading": 2}, 1),
        ("Source:u\nA:0.6\nB:0.8\n", {"separator": ":"}, 1),
        ("Source;u\nA;0,5\nB;1.200\n", {"decimal": ","}, hypot(0.5, 1200)),
        ("Source,u,Other\nA,0.6,600\nB,0.8,800\n", {"units": {"u": "V", "3": "mV"}}, 1),
    ],
)
def test_what_the_user_states_outranks_the_headings(text, layout, u, write):
    assert read(write("a.csv", text), **layout) == (pytest.approx(u), "")


POLISH = "Źródło;Niepewność;Rozkład;Dzielnik;Waga\nA;1,2;normalny;2;1\nB;0;prostokątny;1,73;1\nC;0,4;inny;1;2\n"


@pytest.mark.parametrize(
    ("text", "flags", "answers"),
    [
        ("来源,标准不确定度\n校准,0.6\n温度,0.8\n", {}, ["u"]),
        ("Source,Uncertainty\nA,1.2\nB,1.6\n", {}, ["expanded"]),
        ("Source,u,Applies,Basis\nA,0.6,x,relative\nB,0.8,,absolute\n", {}, ["remark"] * 2),
        (f"Old budget\n{PLAIN}\nNew budget\n{PLAIN}", {}, []),
        ("Source,u (summer),u (winter)\nA,0.6,2\nB,0.8,4\n", {}, ["remark"]),
        (POLISH, {}, ["sensitivity"]),
        (POLISH, {"u": 2}, ["uncertainty", "sensitivity"]),
        (POLISH, {"uncertainty": 2}, ["sensitivity"]),
        (POLISH.replace("Dzielnik;Waga", "Divisor;Coef. sensibilidad"), {}, []),
        (
            "Bron,Maat,Grens,Deler,Gew,Deel\nA,7,1.2,2,1,0.6\nB,9,0.6928,1.732,2,0.8\n",
            {},
            ["remark"],
        ),
    ],
)
def test_a_refusal_proposes_only_what_the_sheet_shows(text, flags, answers, write):
    path = write("my budget.csv", text)
    with pytest.raises(mcunc.InputError, match="first rows were split") as refusal:
        mcunc.load(path, columns=flags or None)
    words = shlex.split(str(refusal.value).splitlines()[-1])
    assert words[:3] == ["mcunc", "run", str(path)]
    assert sum(word.startswith("USE=") for word in words) == len(answers)
    stated, answers = {}, iter(answers)
    for use, _, column in (word.partition("=") for word in words if "=" in word):
        stated.setdefault(next(answers) if use == "USE" else use, []).append(column)
    layout = {"columns": {use: ",".join(x) for use, x in stated.items()}}
    layout = layout if stated else {"sheet": words[-1]}
    assert mcunc.check(path, **layout).outputs["Y"]["u"] == pytest.approx(1, rel=1e-4)


def test_a_column_that_is_lacking_is_named(write):
    with pytest.raises(mcunc.InputError, match='column "Wagga"; did you mean "Waga"'):
        mcunc.load(write("a.csv", POLISH), columns={"uncertainty": 2, "sensitivity": "Wagga"})


MODELLED = [
    "Symbol,Source,Value,u\nV,Logger,7000,14\nR,Sensor,8,0.08\n,  Cable,,0.064\n,  Drift,,0.048\n",
    "Quantity,Value,u\nV,7000,14\nR,8,0.08\n  Cable,,0.064\n  Drift,,0.048\n",
    SIGNAL,
    SIGNAL + "G,Irradiance,875,W/m2,8.92,\n,Expanded uncertainty (%),,,2.04,\n",
    "Quantity,Value,u\nV,7 mV,14 uV\nR,8 uV/(W/m2),1 %\nG,875 W/m2,8.92 W/m2\n",
    "Source,Value,u (%),c\nSignal V,7000,0.2,1\nResponsivity (R),8,1,-1\nCombined,,1.02,\n",
    "Symbol,Source,Value,u\nV,Logger,7000,14\nR,,8,\n,Certificate,,0.064\n,Drift,,0.048\n",
    "Symbol,Source,Value,u\nR,Drift,8,0.064\nR,Drift,0,0.048\nR,Subtotal,,0.08\nV,,7000,14\n",
]


@pytest.mark.parametrize("text", MODELLED)
def test_an_equation_makes_the_sheet_a_real_scenario(text, write):
    result = mcunc.propagate(mcunc.load(write("a.csv", text), equation="G = V/R"), trials=1000)
    gum = result["G"].gum
    assert (gum.value, gum.u) == pytest.approx((875, 875 * hypot(0.002, 0.01)))
    assert result.warnings == ()
    assert "distribution assumptions only" not in repr(result)


def test_the_sheets_sensitivities_and_result_are_checked_against_the_equation(write):
    text = SIGNAL.replace("0.125", "0.25") + "G,Irradiance,857,W/m2,8.92,\n"
    u, warnings = read(write("a.csv", text), equation="G = V/R")
    assert u == pytest.approx(875 * hypot(0.002, 0.01))
    assert "Line 2 states a sensitivity of 0.25, but the equation gives 0.125" in warnings
    assert "result is 857, but the equation gives 875" in warnings


def test_a_correlation_holds_under_an_equation(write):
    path = write("a.csv", SIGNAL + '"r(V,R)",0.5\n')
    u = sqrt(1.75**2 + 8.75**2 - 1.75 * 8.75)
    assert read(path, equation="G = V/R") == (pytest.approx(u), "")


@pytest.mark.parametrize(
    ("more", "equation", "question"),
    [
        ("F,Tilt,1,,,875\n", "G = F*V/R", '"Tilt".* has no uncertainty'),
        ("F,Tilt,1.00+-0.02,,,\n", "G = F*V/R", "both a value and its uncertainty"),
        ("", "G = V/S", "the equation needs S"),
        ("T,Temperature,25,K,1,0.3\n", "G = V/R", 'line 4: "T" belongs to no input'),
        ("R,Drift,8.2,uV/(W/m2),0.03,\n", "G = V/R", "R is 8 here but 8.2 in line 4"),
    ],
)
def test_a_sheet_that_does_not_fit_its_equation(more, equation, question, write):
    with refused(question):
        mcunc.load(write("a.csv", SIGNAL + more), equation=equation)
