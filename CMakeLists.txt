cmake_minimum_required(VERSION 3.18...4.0)
include(sparseeclqr/_core/compiler.cmake)
prefer_clang_cl()
project(sparseeclqr LANGUAGES CXX)
require_gcc_or_clang()

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
option(SPARSEECLQR_SANITIZE "Build with the address and undefined-behaviour sanitizers" OFF)

# The last component is that of the stable ABI, when the wheel is to use it.
find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module ${SKBUILD_SABI_COMPONENT})
find_package(Threads REQUIRED)
execute_process(COMMAND "${Python_EXECUTABLE}" -m nanobind --cmake_dir
                OUTPUT_STRIP_TRAILING_WHITESPACE OUTPUT_VARIABLE installed)

# Each time, pip installs nanobind in a new place. A copy keeps its paths and dates, so that nothing is compiled again.
get_filename_component(installed "${installed}" DIRECTORY)
file(GLOB_RECURSE files RELATIVE "${installed}" "${installed}/*")
foreach(file IN LISTS files)
  configure_file("${installed}/${file}" "nanobind/${file}" COPYONLY)
endforeach()
find_package(nanobind CONFIG REQUIRED PATHS "${CMAKE_BINARY_DIR}/nanobind/cmake" NO_DEFAULT_PATH NO_CMAKE_FIND_ROOT_PATH)

if(SPARSEECLQR_SANITIZE)
  add_compile_options(-fsanitize=address,undefined -fno-sanitize-recover=all -fno-omit-frame-pointer -g1)
  add_compile_definitions(SPARSEECLQR_SANITIZE _GLIBCXX_ASSERTIONS)
  add_link_options(-fsanitize=address,undefined)
endif()

# A new build environment clears what this folder has compiled, but not what one below it has.
add_subdirectory(sparseeclqr/_core core)
