CREATE TABLE customers (id int PRIMARY KEY, name text NOT NULL, country text NOT NULL);
CREATE TABLE orders (id bigint PRIMARY KEY, customer_id int NOT NULL, total numeric(10, 2) NOT NULL, status text NOT NULL);

INSERT INTO customers VALUES (1, 'North Quay', 'DE'), (2, 'Salt Works', 'NL');
INSERT INTO orders VALUES (10, 1, 120.50, 'paid'), (11, 2, 80.00, 'open'), (12, 2, 15.25, 'paid');
