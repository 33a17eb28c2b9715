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

# One unit for several sources, since most of the time for a short one goes to the headers that they share.
function(join_sources unit)
  list(TRANSFORM ARGN REPLACE "(.+)" "#include \"\\1\"\n" OUTPUT_VARIABLE lines)
  string(JOIN "" lines ${lines})
  file(CONFIGURE OUTPUT ${unit} CONTENT "${lines}" @ONLY)
endfunction()

function(glob_sources result)
  file(GLOB found CONFIGURE_DEPENDS RELATIVE "${CMAKE_CURRENT_SOURCE_DIR}" ${ARGN})
  set(${result} ${found} PARENT_SCOPE)
endfunction()

# bindings/NAME_module.cpp and the folder NAME make the module _NAME. All other sources make _numeric.
foreach(name IN ITEMS active_set control order)
  glob_sources(sources ${name}/*.cpp bindings/${name}_module.cpp)
  join_sources(${name}.cpp ${sources})
  add_core_module(_${name} "${CMAKE_CURRENT_BINARY_DIR}/${name}.cpp")
endforeach()

glob_sources(kernels fast/kernels_*.cpp)
glob_sources(bindings bindings/bind_*.cpp)
set(looping bindings/bind_program.cpp bindings/bind_records.cpp)
list(REMOVE_ITEM bindings ${looping})
glob_sources(engine analysis/*.cpp careful/*.cpp factor/*.cpp fast/dispatch.cpp runtime/*.cpp system/*.cpp)
glob_sources(methods chain/*.cpp interior/*.cpp nonlinear/*.cpp receding/*.cpp)
join_sources(bindings.cpp ${bindings})
join_sources(numeric.cpp ${looping} bindings/numeric_module.cpp)
join_sources(engine.cpp ${engine})
join_sources(methods.cpp ${methods})
set(units bindings.cpp numeric.cpp engine.cpp methods.cpp)
list(TRANSFORM units PREPEND "${CMAKE_CURRENT_BINARY_DIR}/")
add_core_module(_numeric ${kernels} ${units})

# These bindings only convert arguments. Optimizing them less saves much of the time that they take to compile.
if(NOT MSVC)
  set_source_files_properties("${CMAKE_CURRENT_BINARY_DIR}/bindings.cpp" PROPERTIES COMPILE_OPTIONS -O1)
endif()

# The kernels are vectorized by hand. GCC must unroll their small loops whole, and not turn them into calls of memset.
if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
  set_source_files_properties(${kernels} PROPERTIES COMPILE_OPTIONS
    "-fno-tree-vectorize;-fno-tree-loop-distribute-patterns;--param=max-completely-peeled-insns=1000")
endif()
