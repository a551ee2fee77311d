% Writes the files in this folder; they were made with Octave 7.3 and its control package 3.4.
A = sparse([0.5 0.25; 0 0.75]); B = [1; 2]; C = [3 4]; Ts = -1;
save -v4 version4.mat A B C Ts
B = int8(B); C = single(C); InputName = {'тяга'};
save -v6 version6.mat A B C Ts InputName
save -v7 version7.mat A B C Ts InputName
mask = sparse([true false]);  % neither mat-io nor SciPy can read this as Octave writes it
save -v7 odd_variable.mat A B C Ts mask

pkg load control
plant = dss(2 * full(A), [2; 4], [3 4], 0, 2 * eye(2), 0.1, 'inname', {'force'});
row = tf({[1 2], 1}, {[1 3 2], [1 5]});
save -v7 objects.mat plant row
