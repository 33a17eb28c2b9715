cmake_minimum_required(VERSION 3.18...4.0)
include(compiler.cmake)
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
                OUTPUT_STRIP_TRAILING_WHITESPACE OUTPUT_VARIABLE nanobind_ROOT)
find_package(nanobind CONFIG REQUIRED)

if(SPARSEECLQR_SANITIZE)
  add_compile_options(-fsanitize=address,undefined -fno-sanitize-recover=all -fno-omit-frame-pointer -g1)
  add_compile_definitions(SPARSEECLQR_SANITIZE _GLIBCXX_ASSERTIONS)
  add_link_options(-fsanitize=address,undefined)
endif()

set(arithmetic -fno-math-errno -fno-trapping-math -ffp-contract=fast)
if(MSVC)
  list(TRANSFORM arithmetic PREPEND /clang:)
  set(warnings /W4)
else()
  set(warnings -Wall -Wextra -Wno-psabi)
endif()

function(add_core_module name)
  nanobind_add_module(${name} STABLE_ABI NOMINSIZE NOSTRIP NB_DOMAIN sparseeclqr ${ARGN})
  target_include_directories(${name} PRIVATE .)
  target_compile_options(${name} PRIVATE ${warnings} ${arithmetic})
  target_link_libraries(${name} PRIVATE Threads::Threads)
  install(TARGETS ${name} LIBRARY DESTINATION sparseeclqr/_core)
endfunction()

# bindings/NAME_module.cpp and the folder NAME make the module _NAME. All other sources make _numeric.
file(GLOB sources CONFIGURE_DEPENDS RELATIVE "${CMAKE_CURRENT_SOURCE_DIR}" */*.cpp)
foreach(source IN LISTS sources)
  if(source MATCHES "^bindings/(.+)_module.cpp$" AND NOT CMAKE_MATCH_1 STREQUAL "numeric")
    set(name ${CMAKE_MATCH_1})
    set(own ${sources})
    list(FILTER own INCLUDE REGEX "^${name}/")
    list(REMOVE_ITEM sources ${source} ${own})
    add_core_module(_${name} ${source} ${own})
  endif()
endforeach()
add_core_module(_numeric ${sources})

# Bindings only convert arguments. Optimising them less saves much of the time that they take to compile.
if(NOT MSVC)
  file(GLOB bindings RELATIVE "${CMAKE_CURRENT_SOURCE_DIR}" bindings/bind_*.cpp bindings/order_module.cpp)
  list(FILTER bindings EXCLUDE REGEX "records")
  set_source_files_properties(${bindings} PROPERTIES COMPILE_OPTIONS -O1)
endif()

# The kernels are vectorized by hand. GCC must unroll their small loops whole, and not turn them into calls of memset.
if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
  list(FILTER sources INCLUDE REGEX "^fast/kernels_")
  set_source_files_properties(${sources} PROPERTIES COMPILE_OPTIONS
    "-fno-tree-vectorize;-fno-tree-loop-distribute-patterns;--param=max-completely-peeled-insns=1000")
endif()
