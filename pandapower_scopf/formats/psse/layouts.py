"""The sections of a RAW file and the fields of their records, by version. ``TextFile.table`` explains the notation.

The fields have the names of PSS/E's manual. A default of ``nan`` depends on other fields.
"""

VERSIONS = range(30, 36)
HEADER = "IC=0 SBASE=100 REV=0 - - BASFRQ=0"
#: The sections that a file may leave out at its end without a Q.
OPTIONAL_SECTIONS = ("gne", "induction_machine", "substation")


def sections(version: int) -> list[str]:
    start = "bus load fixed_shunt generator branch" if version > 30 else "bus load generator branch"
    switches = "switching_device" if version >= 34 else ""
    middle = "transformer area two_terminal_dc vsc_dc"
    end = "impedance_correction multi_terminal_dc multi_section_line zone transfer owner facts"
    if version == 30:
        return f"{start} {middle} switched_shunt {end}".split()
    return [*f"{start} {switches} {middle} {end} switched_shunt".split(), *OPTIONAL_SECTIONS]


def layouts(version: int) -> dict[str, list[str]]:
    """For each section that becomes a table, the layout of each line of a record."""

    def since(first: int, fields: str) -> str:
        return fields if version >= first else " ".join(f"~{field}" for field in fields.split())

    rates = " ".join(f"RATE{number}=0" for number in range(1, 13 if version >= 34 else 4))
    owners = "- " * 8
    winding = f"WINDV=nan NOMV=0 ANG=0 {rates} COD=0 - {since(35, '-')} RMA=nan RMI=nan - - - TAB=0"
    bus = "~GL=0 ~BL=0 AREA=1 ZONE=1 OWNER=1 VM=1 -" if version > 30 else "GL=0 BL=0 AREA=1 ZONE=1 VM=1 - OWNER=1"
    bridge = "BUS NB=1 - ANMN=0 - XC=0"
    converter = "BUS TYPE=1 MODE=1 DCSET ACSET=1 ALOSS=0 BLOSS=0 MINLOSS=0 SMAX=0 - - MAXQ=9999 MINQ=-9999"
    return {
        "bus": [f"I 'NAME' BASKV=0 IDE=1 {bus} {since(31, 'NVHI=1.1 NVLO=0.9 EVHI=1.1 EVLO=0.9')}"],
        "load": [f"I 'ID'=1 STAT=1 - - PL=0 QL=0 IP=0 IQ=0 YP=0 YQ=0 {since(34, '- - - DGENP=0 DGENQ=0 DGENF=0')}"],
        "fixed_shunt": ["I 'ID'=1 STAT=1 GL=0 BL=0"],
        "generator": [
            f"I 'ID'=1 PG=0 - QT=9999 QB=-9999 VS=1 IREG=0 {since(35, '-')} MBASE=nan - - - - - STAT=1 - "
            f"PT=9999 PB=-9999 {since(35, '-')} {owners} WMOD=0 WPF=1"
        ],
        "branch": [
            f"I J 'CKT'=1 R=0 X B=0 {since(34, repr('NAME'))} {rates} GI=0 BI=0 GJ=0 BJ=0 STAT=1 {since(31, 'MET=1')}"
        ],
        "switching_device": [f"I J 'CKT'=1 X=0.0001 {rates} STAT=1 - MET=1 - 'NAME'"],
        "transformer": [
            f"I J K=0 'CKT'=1 CW=1 CZ=1 CM=1 MAG1=0 MAG2=0 NMETR=2 'NAME' STAT=1 {owners} {since(34, '- ZCOD=0')}",
            "R1=0 X1 SBASE1=0 R2=0 X2=nan SBASE2=0 R3=0 X3=nan SBASE3=0",
            *[winding] * 3,
        ],
        "area": ["I - - - 'NAME'"],
        "two_terminal_dc": ["'NAME' MDC=0 RDC SETVL VSCHD - RCOMP=0", bridge, bridge],
        "vsc_dc": ["'NAME' MDC=1 RDC", converter, converter],
        "multi_section_line": [f"I J 'ID'=&1 {since(31, '-')} " + " ".join(f"DUM{n}=0" for n in range(1, 10))],
        "zone": ["I 'NAME'"],
        "facts": ["- - - STAT=1"],
        "switched_shunt": [
            f"I {since(35, repr('ID') + '=1')} - {since(32, '- STAT=1')} - - - {since(35, '-')} - - BINIT=0"
        ],
        "induction_machine": ["I - STAT=1"],
    }
