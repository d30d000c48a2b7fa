"""What each keyword of a deck means for the mesh. All are in capitals and without blanks.

Abaqus lets a keyword or an option be cut short, as long as it stays unique.
"""

from collections.abc import Iterable

# The keywords that are read, with all their options.
READ = {
    "PART": "NAME",
    "ENDPART": "",
    "ASSEMBLY": "NAME",
    "ENDASSEMBLY": "",
    "INSTANCE": "NAME PART LIBRARY",
    "ENDINSTANCE": "",
    "INCLUDE": "INPUT PASSWORD",
    "PARAMETER": "",
    "SYSTEM": "",
    "NODE": "INPUT NSET SYSTEM",
    "ELEMENT": "TYPE ELSET INPUT",
    "USERELEMENT": "TYPE NODES COORDINATES PROPERTIES IPROPERTIES VARIABLES UNSYMM LINEAR "
    "INTEGRATION INTEGRATIONPOINTS MAXDOF TENSOR",
    "NSET": "NSET ELSET GENERATE INSTANCE INTERNAL UNSORTED FREQUENCY",
    "ELSET": "ELSET GENERATE INSTANCE INTERNAL UNSORTED",
    "SURFACE": "NAME TYPE COMBINE INTERNAL TRIM PROPERTY FILLETRADIUS MAXRATIO NOOFFSET NOTHICK "
    "SCALETHICK REGIONTYPE CROP",
    "STEP": "",
    "ENDSTEP": "",
}
# Without these keywords, the mesh would be incomplete or in the wrong place.
GENERATORS = ("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "SYMMETRICMODELGENERATION")

_APART = "What it joins stays apart, unless it shares nodes"
# The keywords that change the body in a way that we know, with what follows from skipping them.
CONSEQUENCES = {
    **dict.fromkeys(("TIE", "MPC", "EQUATION", "SHELLTOSOLIDCOUPLING", "FASTENER"), _APART),
    **dict.fromkeys(("COUPLING", "KINEMATICCOUPLING", "DISTRIBUTINGCOUPLING"), _APART),
    **dict.fromkeys(("EMBEDDEDELEMENT", "CYCLICSYMMETRYMODEL", "CYCLICSYMMETRYMPC"), _APART),
    **dict.fromkeys(("CONTACT", "CONTACTPAIR"), "Bodies that touch pass through each other"),
    "RIGIDBODY": "Its continuum elements are ordinary cells, and its nodes move freely",
    "MODELCHANGE": "All elements are part of the body",
    "IMPERFECTION": "The nodes stay where *NODE puts them",
    "ENRICHMENT": "The body has only the cracks that its mesh has",
}
# The starts of keywords that cannot change the mesh or its groups. Within a step, no other can.
_HARMLESS = tuple(
    """HEADING PREPRINT RESTART PHYSICALCONSTANTS MATERIAL ELASTIC PLASTIC DENSITY EXPANSION DEPVAR
    USERMATERIAL USERDEFINED USEROUTPUT UELPROPERTY HYPER HYPO VISCO CREEP DAMAGE DAMPING CONDUCTIV
    SPECIFIC LATENT INELASTIC JOULE ELECTRICAL PIEZO DIELECTRIC MAGNETIC PERMEAB DIFFUSIV SOLUB
    POROUS CONCRETE DRUCKER MOHR CAP CLAY CRUSHABLE BRITTLE CAST DEFORMATION CYCLICHARDENING RATE
    POTENTIAL MULLINS ANISOTROPIC UNIAXIAL BIAXIAL PLANAR VOLUMETRIC SHEAR FAIL EOS ACOUSTICMEDIUM
    FLUID HEATGENERATION SOLIDSECTION SHELLSECTION SHELLGENERAL BEAM MEMBRANESECTION COHESIVE
    GASKET SURFACESECTION SECTION TRANSVERSE HOURGLASS NODALTHICKNESS NORMAL ORIENTATION TRANSFORM
    DISTRIBUTION AMPLITUDE TIMEPOINTS INITIALCONDITIONS BOUNDARY SURFACEINTERACTION SURFACEBEHAVIOR
    SURFACEPROPERTY FRICTION GAP CONTACTINCLUSIONS CONTACTEXCLUSIONS CONTACTPROPERTY CONTACTDAMPING
    CONTACTCONTROLS CONTACTINITIAL CONTACTFORMULATION CONNECTOR SPRING DASHPOT MASS ROTARYINERTIA
    NONSTRUCTURALMASS KINEMATIC DISTRIBUTING FILM FILTER CONSTRAINTCONTROLS FILEFORMAT
    PARAMETERDEPENDENCE""".split()  # noqa: SIM905
)


def completed(word: str, known: Iterable[str]) -> str | None:
    """The known word that this one is, or that it alone is the start of."""
    found = [other for other in known if word and other.startswith(word)]
    return word if word in found else found[0] if len(found) == 1 else None


def keyword_for(word: str) -> str:
    """The keyword in full, if it is one that matters."""
    return completed(word, [*READ, *GENERATORS, *CONSEQUENCES]) or word


def is_harmless(keyword: str) -> bool:
    """Whether a keyword, which may be cut short, says nothing of the mesh."""
    is_short_form = len(keyword) > 2 and any(known.startswith(keyword) for known in _HARMLESS)
    return keyword.startswith(_HARMLESS) or is_short_form
