/* Runs the runtime's Python inside a compiled module. Compiling its checks would triple the build time. */
#ifndef OTDGEN_INSTALL_H
#define OTDGEN_INSTALL_H

#include <Python.h>

#include "lanes.h"
/* The toolchain writes this one. It defines OTD_PYTHON: loader.py, and the other files as its SOURCES. */
#include "runtime_python.h"

OTD_RARE int otd_install(PyObject *module, const char *description, const void *kernel) {
    PyObject *names = Py_BuildValue("{sssO}", "__name__", "otdgen_runtime", "__builtins__", PyEval_GetBuiltins());
    PyObject *code = names ? Py_CompileString(OTD_PYTHON, "<otdgen runtime>", Py_file_input) : NULL;
    PyObject *ran = code ? PyEval_EvalCode(code, names, names) : NULL;
    PyObject *installed = ran ? PyObject_CallFunction(PyDict_GetItemString(names, "install"), "Osni", module,
                                                      description, (Py_ssize_t)kernel, OTDGEN_LANES) : NULL;
    Py_XDECREF(installed);
    Py_XDECREF(ran);
    Py_XDECREF(code);
    Py_XDECREF(names);
    return installed ? 0 : -1;
}

#endif
