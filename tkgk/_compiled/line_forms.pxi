# Lets a reader check a long file of numbers by a few lines.

cdef enum:
    REMEMBERED_FORMS = 509  # a prime: a form that has lost its place is only listed again


def line_forms(const unsigned char[::1] text):
    """The forms of the lines that follow each line end, and how many hold more than a comment.

    A form has one 0 for each run of digits. Nearly all repeats are left out.
    """
    cdef int64_t starts[REMEMBERED_FORMS]
    cdef int64_t at, k = 0, end = 0, start, count = 0, size = text.shape[0]
    cdef size_t place
    cdef bint is_digit, was_digit
    cdef unsigned char first
    listed = np.empty(size + 1, np.uint8)  # its pages are touched only as far as the forms reach
    cdef unsigned char[::1] forms = listed
    memset(starts, 0, sizeof(starts))
    with nogil:
        while k < size:
            start, place, was_digit = end, 0, False
            forms[end] = text[k]
            end, k = end + 1, k + 1
            while k < size and text[k] != c"\n":
                is_digit = <unsigned char>(text[k] - c"0") < 10
                forms[end] = c"0" if is_digit else text[k]
                end += not (is_digit & was_digit)
                was_digit, k = is_digit, k + 1
            forms[end], first = c"\n", c"%"
            for at in range(end - 1, start, -1):
                place = 31 * place + forms[at]
                first = first if forms[at] in b" \t" else forms[at]
            count += first != c"%"
            place %= REMEMBERED_FORMS
            if start and memcmp(&forms[starts[place]], &forms[start], end - start + 1) == 0:
                end = start
            else:
                starts[place] = start
    return listed[:end].tobytes(), count
