"""What a column's heading suggests. The importers prove a guess by the cells below it."""

import re
from functools import lru_cache

from market_server.files.values import keyword

_WHO = "agent|student|applicant|candidate|participant|person|pupil|rater|resident|respondent|user"
_WHAT = "arm|project|school|college|hospital|course|supervisor|cent(re|er)|topic|firm|company"
_ID = "id|name|surname|username|e ?mail( address)?"
ORDINALS = (
    *("first", "second", "third", "fourth", "fifth", "sixth"),
    *("seventh", "eighth", "ninth", "tenth", "eleventh", "twelfth"),
)
_NTH = rf"\d+(?:st|nd|rd|th)|{'|'.join(ORDINALS)}"
_CHOICE = "choice|preference|pref|pick|wish|priority|rank|wunsch|choix|vœux?|voeux?|keuze|scelta"


@lru_cache(2**14)
def words(heading: str) -> str:
    """The heading "StudentID:" is `student id`, and "Choice#2" is `choice 2`."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[^\W\d])(?=\d)", " ", heading[:1000])
    return " ".join(re.findall(r"[^\W_]+", keyword(spaced)))


def says(pattern: str, heading: str) -> bool:
    """Whether these words stand in the heading."""
    return bool(re.search(rf"\b({pattern})\b", words(heading)))


def _is(pattern: str, heading: str) -> bool:
    return bool(re.fullmatch(pattern, words(heading)))


def is_seats(heading: str) -> bool:
    before = rf"(max|maximum|total|available|upper|(number|no|num)( of)?|{_WHAT}) "
    seats = "capacity|capacities|seats|quota|places|slots|spots|vacancies"
    return _is(rf"({before})?({seats})( available| max)?|max(imum)? ({_WHO})s", heading)


def is_id(heading: str) -> bool:
    """Whether it is surely over names or ids, and so is no arm."""
    names = rf"(your )?((full|first|last|{_WHO}) ?)?({_ID})"
    return _is(rf"{names}|({_WHO})( (no|nr|number))?|id number", heading)


def is_name_part(heading: str) -> bool:
    return _is("(first|last|given|family|fore|sur) ?name|first|last", heading)


def may_head_names(heading: str) -> bool:
    """Whether it would do for the corner of a table."""
    names = rf"\b({_WHO}|{_WHAT}|{_ID})s?\b"
    return is_counter(heading) or is_id(heading) or _is(rf"\D*{names}\D*", heading)


def names_side(heading: str, side: str) -> bool:
    """Whether it speaks of that side, "agent" or "arm", or of a name with no side."""
    nouns = _WHO if side == "agent" else _WHAT
    return says(nouns, heading) or _is(rf"(your )?(full )?({_ID})|.* your (full )?name", heading)


def is_counter(heading: str) -> bool:
    """Whether it is over the row numbers that pandas, R or a spreadsheet adds."""
    return _is(r"|unnamed \d+|index|row|no|nr", heading)


def is_remark(heading: str) -> bool:
    times = "time ?stamp|date|(start|end|completion|last modified) (time|date)|submitted( at| on)?"
    return _is(rf"(?!no )(\w+ )?(remark|comment|note)s?|{times}", heading)


def is_summary(heading: str) -> bool:
    return _is("(grand )?totals?|sum|count|mean|average", heading)


def is_section(cell: str) -> bool:
    """Whether, alone in its row, it is likelier a heading over some rows than somebody's name."""
    parts = "group|section|class|year|grade|cohort|team|session|semester|gruppe|klasse|groupe|grupo"
    return cell.endswith(":") or says(rf"{parts}|morning|afternoon|({_WHO})s|\w*graduates?", cell)


def is_trait(heading: str) -> bool:
    """Whether it is likelier over a fact about each agent than over an arm's scores."""
    facts = r"(\w+ )?(age|grades?|marks?|credits|ects|score|phone)|year( of \w+)?|semester"
    return says("c?gpa|grade point", heading) or _is(facts, heading)


def is_rank(heading: str) -> bool:
    ranks = says(r"\w*rank(s|ed|ing|ings)?", heading)
    return ranks and not says("score|rating|points|frank", heading)


def is_choices(heading: str) -> bool:
    """Whether it speaks of choices, with or without their number."""
    return says(rf"({_CHOICE}|ranking|order)s?", heading)


def is_wish(heading: str) -> bool:
    """Whether it has a word for a choice that may also stand in an arm's name."""
    return says(r"option|opci[oó]n|top \d+|\w+(wunsch|keuze)|\w*wahl", heading)


def is_rating(heading: str) -> bool:
    """Whether it speaks of a scale on which more is better, as "(5 = best)" does."""
    top = r"([2-9]|\d\d) (is |being )?(the |your )?(best|most|highest|top|very|favou?rite)"
    bottom = "1 (is |being )?(the |your )?(worst|least|not)"
    return says(rf"rat(e|ings?)|scores?|points|stars|weight|utility|{top}|{bottom}", heading)


def choice_number(heading: str) -> int | None:
    """2 for "Choice 2", "2nd" and "Which project is your second preference?"."""
    found = re.search(
        rf"\b(?:{_CHOICE})(?: no| number)? (\d+)\b"
        rf"|\b({_NTH}|\d+(?:er?|[eè][rm]e|ste|de)?) (?:\w+ )?(?:{_CHOICE})\b"
        rf"|^({_NTH})(?: option| project)?$",
        words(heading),
    )
    if not found or says("why|reasons?|comments?|explain|motivation|justification", heading):
        return None
    nth = found[1] or found[2] or found[3]
    return ORDINALS.index(nth) + 1 if nth in ORDINALS else int(re.sub(r"\D", "", nth)[:9])
