"""Common column names and outcome labels in logs. Stems match the start of a word."""

import re

from market.readers.units import words


def _words(text: str) -> tuple[str, ...]:
    return tuple(text.split())


def _phrases(text: str) -> tuple[str, ...]:
    return tuple(each.strip() for each in text.split(","))


_SYNONYMS = {
    "wait": r"speed (of |to )?ans(wer)?|answer speed|asa|time to answer|"
    r"(q|ring|ringing) (?=time|dura)",
    "service": r"(ser|serv|svc) (?=time|dura)",
    "handle": r"aht",
    "talk": r"billsec|acd(?= time)",
    "wrap": r"wrap ?up|acw|after call( work)?",
    "dropoff": r"drop(ped)? off|drop(?= time)",
    "pickup": r"pick(ed)? up",
    "": r"y n|yes no",
}


def header_words(header: str) -> list[str]:
    """Return a header's words, with one word in the place of each of the usual phrases."""
    text = re.sub(r"\B(?=duration\b)", " ", " ".join(words(header)))  # as in tripduration
    for word, phrases in _SYNONYMS.items():
        text = re.sub(rf"\b({phrases})\b", f" {word} ", text)
    return text.split()


ARRIVAL = _words(
    "arriv receiv creat submit request enter entry queued enqueue checkin opened offered joined "
    "issued regist intime placed order reported ankunft eingang llegada chegada"
)
TAKEN_UP = _words("answer dispatch served seen assigned connect accepted attended respon")
START = _words("start begin began pickup inicio debut anfang")
END = _words(
    "finish complet closed depart exit left leave done resolv availab stop dropoff hangup checkout "
    "outtime delivered discharg salida"
)
END_WORDS = _words("end ended ends endtime ende fin fim")
STAY = _words("resolution delivery")  # the end if it holds moments, and else the whole stay
WAIT = _words("wait queue queuing queueing warte attente espera")
DURATION = _words("dura service handl talk processing runtime dauer duree bediendauer")
ANY_MOMENT = _words("timestamp time datetime date ts")
SERVICE = _words("service ser serv svc")
SERVICE_PROPER = (SERVICE, _words("handle handling"), ("talk",))  # among several, in this order
MEAN = _words("average avg mean")
# The other words that the header of a column of bare numbers may have.
FILLER = (
    *ANY_MOMENT, *SERVICE, *MEAN,
    *_words("at of in the t length call customer job trip zeit hora heure de hh mm ss epoch unix"),
    "total", "actual",
)  # fmt: skip
NOT_A_ROLE = _words(
    "inter id sched scheduled planned expected estimated due birth max maximum longest shortest "
    "minimum median target threshold forecast forecasted predicted goal budget"
)
# A header with other words than those is still a length if it has one of the first of these, and
# none of the second.
OF_TIME = _words("time duration dauer duree aht asa")
OTHER_QUANTITY = _words(
    "level sla within rate ratio share percent pct percentile score rating satisfaction cost "
    "charge fee price count number code type band group category bucket flag variance deviation "
    "std sd diff difference error previous prior hold wrap ivr idle break login abandon abandoned "
    "aband aban abn start end entry exit day zone"
)
CALENDAR = _words("year quarter month week weekday day date hour heure hora minute second")

CLASS = _phrases("stream, class, customer class")
SERVED_BY = _phrases(
    "server, server id, served by, agent, agent id, agent name, resource, org resource, operator, "
    "driver, driver id, teller, doctor, employee, assignee"
)

# Event logs
CASE = _phrases("case, case concept, trace, process instance")
CASE_WORDS = _words("id case number no nr ref key patient order ticket visit job customer")
ACTIVITY = _phrases("activity, concept, step, task, event, stage, station, operation, action")
LABEL_WORDS = _words("name label id code key number no nr num type")  # as in Activity ID
LIFECYCLE = _phrases("lifecycle, life cycle, lifecycle transition, transition, event type")
OWN_RECORDS = ("customer", "stream", "outcome", "facility")

# Interval reports
COUNT = _words(
    "count volume offered arrivals demand calls contacts chats orders tickets requests customers "
    "patients visits trips rides jobs bookings admissions attendances visitors deliveries anrufe"
)
COUNT_FILLER = _words(
    "call contact chat order ticket request customer patient visit trip ride job booking total "
    "number no num n of inbound incoming received placed new actual hourly daily weekly monthly"
)
INTERVAL = _words("interval period hour slot bucket")
ANSWERED_COUNT = _words("answered handled served completed acd")
ABANDONED_COUNT = _words("abandoned abandon abandons abandonment abn aban aband missed lost")
SHARE = _words("rate share percent pct percentage")
STAFF_COUNT = _words("agents staff staffed servers fte headcount drivers")

# Outcomes. A value is read by the first pattern that it has, at the start of a word.
OUTCOME = _words("outcome status result disposition")
OUTCOME_OF = _words("call ride trip booking order delivery ticket request visit final")
SERVED_COLUMN = _words("answered served handled connected seen fulfilled completed")
GAVE_UP_COLUMN = _phrases(
    "abandoned, abandon, reneged, hangup, cancelled, canceled, missed, lwbs, dnw, did not wait, "
    "left without being seen"
)
TURNED_AWAY_COLUMN = _words("balked rejected blocked")
TURNED_AWAY = (
    r"balk|reject|block|refus|declin|denied|busy|turned ?away|unavailable|sold ?out|throttl|"
    r"(driver|car|courier) not found|"
    r"no ?(driver|car|cab|courier|rider|agent|capacity|slot|bed)|(queue )?full\b|429$|503$"
)
_DID_NOT_WAIT = (
    r"(did ?n[o ]?t|not|would ?n[o ]?t|failed to) ?(wait|stay)|dnw\b|lwo?t\b|lbt\b|"
    r"left ?(unseen|untreated|(the )?(queue|line)|(without|before) (treatment|triage|service))"
)
GAVE_UP = (
    r"aband|abn|hang|hung|reneg|lwbs|left ?(with|before)|gave ?up|cancel|miss|withdr|abort|"
    r"elope|abscond|own risk|no ?show|did ?not ?attend|"
    r"walk(ed)? ?(out|away)|expir|timed? ?out|unanswered|no ?answer|not ?(answered|served|seen)|"
    r"voice ?mail|dropped( call)?$|lost|" + _DID_NOT_WAIT
)
# Losses that are never the end of a service, as a hang-up or a cancellation may be.
NEVER_SERVED = (
    r"aband|abn|reneg|lwbs|balk|busy|blocked|missed|unanswered|no ?answer|"
    r"not ?(answered|served|seen)|without being seen|" + _DID_NOT_WAIT
)
PRESENT = (
    r"present|waiting|queued|in ?(queue|service|progress|transit)|pending|new$|on ?hold|"
    r"ongoing|active|^(re ?)?open|open$|unresolved|unsolved|awaiting|"
    r"(in|under) ?(review|process|investigation)|"
    r"^(un)?assigned$|^started$|to ?do$|backlog|outstanding"
)
DOUBTFUL = r"no\b|not\b|non\b|never|un(?!der)|fail|error|partial"
SERVED = (
    r"serv(ed|iced)|answer|agent$|complet|finish|done|deliver(ed)|resolved|solved|closed|handled|"
    r"connected|fulfil|succe|ok$|seen|treated|discharged|admitted|dropped ?off|processed|200$"
)
YES, NO = _words("true yes y t 1"), _words("false no n f 0")
