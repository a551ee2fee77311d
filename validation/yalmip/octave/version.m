function text = version(option)
% YALMIP's search for solvers indexes into version('-release'), which Octave leaves empty.
text = OCTAVE_VERSION();
if nargin > 0 && strcmp(option, '-release')
    text = '2016b';
end
end
