/* add_patches of moves.py, compiled: with many small sectors, its loop would rule the run time. */

#define Py_LIMITED_API 0x030B0000
#include <Python.h>
#include <complex.h>
#include <stdint.h>

typedef struct {
    int64_t to, to_step, at, step, rows, columns;
} Patch;

#define DEFINE_ADD(name, T)                                                                   \
    static void name(T *target, const T *source, const Patch *patches, const T *factors,      \
                     Py_ssize_t count) {                                                      \
        for (Py_ssize_t k = 0; k < count; k++) {                                              \
            const Patch p = patches[k];                                                       \
            const T factor = factors[k];                                                      \
            for (int64_t i = 0; i < p.rows; i++) {                                            \
                T *restrict into = target + p.to + i * p.to_step;                             \
                const T *restrict from = source + p.at + i * p.step;                          \
                for (int64_t j = 0; j < p.columns; j++) into[j] += factor * from[j];          \
            }                                                                                 \
        }                                                                                     \
    }

DEFINE_ADD(add_float, float)
DEFINE_ADD(add_double, double)
DEFINE_ADD(add_complex_float, float complex)
DEFINE_ADD(add_complex_double, double complex)

static int fits(const Patch *patches, Py_ssize_t count, int64_t target_size, int64_t source_size) {
    for (const Patch *p = patches; p < patches + count; p++) {
        if ((p->to | p->to_step | p->at | p->step | (p->rows - 1)) < 0 ||
            p->to + (p->rows - 1) * p->to_step + p->columns > target_size ||
            p->at + (p->rows - 1) * p->step + p->columns > source_size)
            return 0;
    }
    return 1;
}

static int add(const Py_buffer *views) {
    const Py_buffer target = views[0], source = views[1], patches = views[2], factors = views[3];
    const Py_ssize_t size = target.itemsize, count = factors.len / size;
    const char *type = target.format;
    if (strcmp(type, source.format) || strcmp(type, factors.format) ||
        patches.len != count * (Py_ssize_t)sizeof(Patch) ||
        !fits(patches.buf, count, target.len / size, source.len / size))
        return 0;
#define CALL(name) (name(target.buf, source.buf, patches.buf, factors.buf, count), 1)
    return !strcmp(type, "f")    ? CALL(add_float)
           : !strcmp(type, "d")  ? CALL(add_double)
           : !strcmp(type, "Zf") ? CALL(add_complex_float)
           : !strcmp(type, "Zd") ? CALL(add_complex_double)
                                 : 0;
}

static PyObject *add_patches(PyObject *module, PyObject *const *arguments, Py_ssize_t given) {
    Py_buffer views[4];
    int held = 0;
    while (given == 4 && held < 4) {
        const int flags = PyBUF_C_CONTIGUOUS | PyBUF_FORMAT | (held ? 0 : PyBUF_WRITABLE);
        if (PyObject_GetBuffer(arguments[held], views + held, flags)) break;
        held++;
    }
    const int done = held == 4 && add(views);
    while (held) PyBuffer_Release(views + --held);
    if (done) Py_RETURN_NONE;
    return PyErr_Occurred() ? NULL : PyErr_Format(PyExc_ValueError, "The arrays do not match.");
}

static PyMethodDef methods[] = {
    {"add_patches", (PyCFunction)(void (*)(void))add_patches, METH_FASTCALL, NULL}, {NULL}};
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_patches", NULL, 0, methods};

PyMODINIT_FUNC PyInit__patches(void) { return PyModuleDef_Init(&definition); }
