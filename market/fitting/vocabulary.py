"""Common column names and outcome labels in logs. Stems match the start of a word."""


def _words(text: str) -> tuple[str, ...]:
    return tuple(text.split())


ARRIVAL = _words(
    "arriv receiv creat submit request enter entry queued enqueue checkin opened offered joined "
    "issued regist intime ankunft eingang llegada chegada"
)
TAKEN_UP = _words("answer dispatch served seen assigned connect accepted attended")
START = _words("start begin began pickup inicio debut anfang")
END = _words(
    "finish complet closed depart exit left leave done resolv availab stop dropoff hangup checkout "
    "outtime salida"
)
END_WORDS = _words("end ended ends endtime ende fin fim")
WAIT = _words("wait queue queuing queueing warte attente espera")
DURATION = _words("dura service handl talk processing runtime dauer duree bediendauer")
ANY_MOMENT = _words("timestamp time datetime date ts")
SERVICE = _words("service ser serv svc")
# The other words that the header of a column of bare numbers may have.
FILLER = (
    *ANY_MOMENT, *SERVICE,
    *_words("at of in the t length call customer job trip zeit hora heure de hh mm ss epoch unix"),
)  # fmt: skip
NOT_A_ROLE = _words("inter id sched scheduled planned expected estimated due birth average avg")

CLASS = ("stream", "class", "customer class")
OUTCOME = ("outcome", "status", "result", "disposition", "call outcome", "call status")
GAVE_UP_COLUMN = _words("abandoned abandon reneged hangup lwbs")
GAVE_UP = _words("abandon hang hung reneg lwbs leftwithout gaveup")
TURNED_AWAY = _words("balked rejected blocked")
PRESENT = _words("present waiting queued inqueue inservice inprogress")
YES, NO = _words("true yes y t 1"), _words("false no n f 0")
